import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import macrodiff as md
from macrodiff import policy
from macrodiff.policy.weights import weight_matrix
from tests.policy.plants import BOOK, awkward, keynesian, load, published, system, world

NAMES = ["z0", "z1", "z2", "u0", "u1"]
INFLATION_TARGETING = {"weights": {"pi": 1, "gap": 0.25, "rate": 0.01}, "discount": 0.99}


def random_problem(seed):
    random = np.random.default_rng(seed)
    a, b, c, root = (random.normal(size=shape) for shape in [(3, 3), (3, 2), (3, 1), (5, 5)])
    matrix = root @ root.T + 0.1 * np.eye(5)
    weights = {(r, s): matrix[i, j] for i, r in enumerate(NAMES) for j, s in enumerate(NAMES)}
    return random, 0.6 * a, b, c, matrix, weights


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1.0, 0.9]))
def test_the_recursion_equals_minimisation_over_the_stacked_controls(seed, discount):
    random, a, b, c, matrix, weights = random_problem(seed)
    start, series, targets = (
        random.normal(size=3),
        random.normal(size=8),
        random.normal(size=(8, 5)),
    )

    def gaps(controls):
        rows, state = [], start
        for control, given_ in zip(controls.reshape(8, 2), series, strict=True):
            state = a @ state + b @ control + c[:, 0] * given_
            rows.append([*state, *control])
        scaled = (rows - targets) @ np.linalg.cholesky(matrix)
        return (discount ** (np.arange(8) / 2)[:, None] * scaled).ravel()

    free = gaps(np.zeros(16))
    direct = np.linalg.lstsq(np.transpose([gaps(one) - free for one in np.eye(16)]), -free)[0]
    found = policy.track(
        system(a, b, c), weights=weights, periods=8, discount=discount, shocks={"e0": series},
        targets=dict(zip(NAMES, targets.T, strict=True)),
        history=dict(zip(NAMES, start, strict=False)),
    )  # fmt: skip
    table = found.to_pandas()[NAMES].to_numpy()
    assert_allclose(table[:, 3:].ravel(), direct, atol=1e-10)
    assert found.loss == pytest.approx((gaps(direct) ** 2).sum() / 2, rel=1e-10)
    states = np.vstack([start, table[:-1, :3]])
    assert_allclose(np.einsum("tus,ts->tu", found.feedback, states) + found.tracking, table[:, 3:])


def test_the_scalar_limit_is_the_golden_ratio():
    for horizon in ({"infinite": True}, {"periods": 40}):
        found = policy.track(system(1, 1), weights={"z0": 1, "u0": 1}, **horizon)
        assert found.rule["u0", "z0(-1)"] == pytest.approx(-0.6180340, abs=1e-7)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_infinite_horizon_solves_the_riccati_equation(seed):
    _, a, b, c, _, _ = random_problem(seed)
    value = scipy.linalg.solve_discrete_are(2 * a, b, np.diag([1.0, 0, 2]), np.eye(2))
    weights = {"z0": 1, "z2": 2, "u0": 1, "u1": 1}
    found = policy.track(system(2 * a, b, c), weights=weights, infinite=True, periods=2)
    expected = -np.linalg.solve(np.eye(2) + b.T @ value @ b, b.T @ value @ np.hstack([2 * a, c]))
    assert_allclose(found.rule.values, expected, atol=1e-9)


def test_free_delayed_instruments_and_unweighted_explosive_states_are_stabilised():
    delayed = system([[1.2, 1], [0, 0]], [[0], [1]])
    found = policy.track(delayed, weights={"z0": 1}, history={"z0": 1}, infinite=True, periods=3)
    assert_allclose(found["z0"], [1.2, 0, 0], atol=1e-12)
    cheapest = policy.track(system(2, 1), weights={"u0": 1}, infinite=True)
    assert cheapest.rule["u0", "z0(-1)"] == pytest.approx(-1.5)  # The root is mirrored to 1 / 2.


@pytest.mark.parametrize(
    ("model", "instruments", "setting"),
    [
        (
            "hall-taylor",
            ["M", "G"],
            {"weights": {"P": 1e3, "M": 1e-3, "G": 1e-3}, "targets": {"P": 1.1}},
        ),
        (keynesian, "rate", {"weights": INFLATION_TARGETING["weights"], "targets": {"gap": 0.01}}),
    ],
)
def test_the_infinite_horizon_is_the_limit_of_finite_ones(model, instruments, setting):
    model = load(model) if isinstance(model, str) else model.with_params(inertia=0.4)
    long = policy.track(model, instruments, periods=200, discount=0.95, **setting)
    endless = policy.track(model, instruments, periods=5, discount=0.95, infinite=True, **setting)
    assert_allclose(endless.to_pandas(), long.to_pandas()[:5], rtol=1e-8, atol=1e-10)


def test_a_permanent_change_is_a_shock_that_lasts():
    setting = {"weights": {"z0": 1, "u0": 2}, "discount": 0.9}
    long = policy.track(system(0.8, 1, 1), periods=80, shocks={"e0": {(3, 80): 1}}, **setting)
    endless = policy.track(
        system(0.8, 1, 1), periods=4, permanent={"e0": {3: 1}}, infinite=True, **setting
    )
    assert_allclose(endless["u0"], long["u0"][:4], atol=1e-12)


def test_the_tracking_gain_anticipates_a_shock_and_ends_with_it():
    found = policy.track(system(0.8, 1, 1), weights={"z0": 1, "u0": 1}, shocks={"e0": {4: 1.0}})
    assert found["u0"][0] == found.tracking[0, 0] < 0
    assert found.tracking[:4].all() and not found.tracking[4:].any()


def test_a_model_and_its_system_give_one_policy():
    model = load("hall-taylor")
    levels = {"Y": 6000, "R": 0.05, "P": 1, "E": 1, "M": 900, "G": 1200}
    weights = {name: weight / levels[name] ** 2 for name, weight in BOOK["weights"].items()}
    direct = policy.track(model, ["M", "G"], weights=weights, periods=15, history={"Y": 5760})
    relative = policy.track(policy.linear_system(model, ["M", "G"], relative=True), **BOOK)
    for name, level in levels.items():
        assert_allclose(direct[name], level * (1 + relative[name]), rtol=1e-12)
    assert "Loss 0.247912" in repr(direct)
    assert [axes.get_title() for axes in direct.plot().axes] == list(levels)


def test_expectations_taken_as_given_have_a_closed_form():
    """With no lags, each period solves kappa pi + weight gap = 0, which is discretion."""
    found = policy.track(
        keynesian, "rate", weights={"pi": 1, "gap": 0.25}, shocks={"push": [1]}, infinite=True
    )
    assert_allclose(
        found["pi"], 0.25 / (0.09 + 0.25 * (1 - 0.99 * 0.6)) * found["cost"], atol=1e-12
    )


def test_the_damped_iteration_reaches_the_direct_solution():
    model = keynesian.with_params(inertia=0.4)
    setting = INFLATION_TARGETING | {"periods": 8, "shocks": {"push": {3: 1.0}}}
    iterated = policy.track(model, "rate", damping=0.7, **setting)
    assert iterated.iterations > 8
    assert_allclose(
        iterated.to_pandas(), policy.track(model, "rate", **setting).to_pandas(), 0, 1e-8
    )
    with pytest.raises(md.SolveError, match="had not settled after 3 iterations"):
        policy.track(model, "rate", damping=0.7, max_iterations=3, **setting)


def test_the_path_obeys_an_awkward_model():
    shocks = {"w": {4: 2.0}}
    found = policy.track(
        awkward, "g", weights={"y": 1, "y[1]": 3, "g": 0.1}, shocks=shocks, discount=0.95,
        history={"y": {-1: 1.5}, "g": 0.5}, infinite=True, periods=120,
    )  # fmt: skip
    replayed = policy.stable_manifold(
        awkward, 120, shocks=shocks | {"g": found["g"]}, history={"y": {-1: 1.5}, "g": 0.5}
    )
    assert abs(found["g"][0] - 1).min() > 1e-3
    assert_allclose(found.to_pandas(), replayed.to_pandas(), atol=1e-9)


@pytest.mark.parametrize("discount", [0.9, 0.99])
def test_debt_that_only_expectations_steady_is_left_to_them(mod, discount):
    model = mod("""var debt c y; varexo g; model;
        debt = 1.05*debt(-1) + c - y; c = c(+1); y = 0.5*y(-1) + g; end;""")
    setting = {"weights": {"y": 1, "g": 1}, "history": {"y": 1, "debt": 1}, "discount": discount}
    alone = policy.track(
        system(0.5, 1), weights={"z0": 1, "u0": 1}, history={"z0": 1}, discount=discount
    )
    wealth = 1.05 ** -np.arange(1, 41) @ np.asarray(alone["z0"]) - 1
    for found in (
        policy.track(model, "g", infinite=True, **setting),
        policy.time_consistent(model, "g", **setting),
    ):
        assert_allclose(found["g"], alone["u0"], atol=1e-9)
        assert_allclose(found["c"], 0.05 * wealth, atol=1e-9)


def test_inflation_targeting_on_world():
    """Holly and Turner's experiment: an announced shock, with weights on changes too."""
    linear = policy.linear_system(world(), "em_1", relative=True).with_differences(["y_1", "R_1"])
    weights = {"pi_1": 20, "R_1": 0.1, "d(y_1)": 1, "d(R_1)": 1}
    shocks = {"eg_1": {(3, 4): 0.05}}
    best = policy.track(
        linear, weights=weights, shocks=shocks, discount=0.99, infinite=True, periods=200
    )
    replayed = policy.stable_manifold(linear, 200, shocks=shocks | {"em_1": best["em_1"]})
    assert_allclose(best.to_pandas()[:20], replayed.to_pandas()[:20], atol=1e-7)
    assert best["em_1"][0] == best.tracking[0, 0] != 0
    assert_allclose(best["d(R_1)"], np.diff(best["R_1"], prepend=0), atol=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": {"Y": -1, "M": 1}}, "not positive semi-definite.*weight on Y is negative"),
        ({"weights": {"Y": 1, "P": 1, "R": 1, ("Y", "P"): 2.1}}, "cross terms of Y, P are too"),
        ({"weights": {"Y": 1, ("Y", "P"): 0.1}}, "cross terms of Y, P are too"),
        ({"weights": {"Y": np.nan}}, "must be finite"),
        ({"weights": {}}, "weights is empty"),
        ({"weights": {"y": 1}}, "Did you mean 'Y'"),
        ({"targets": {"Y(-1)": 1}}, "has no weight"),
        ({"targets": {"Y": [1, 2]}}, "a path of 15 periods"),
        ({"discount": 1.1}, "discount must be above 0"),
        ({"shocks": {"M": {1: 0.0}}}, "Policy sets M"),
        ({"instruments": "Y"}, "is a variable, but must be an exogenous series"),
        ({"instruments": ["M", "M"]}, "holds M twice"),
        ({"damping": 0.5, "infinite": True}, "damping needs a finite horizon"),
        ({"periods": 0}, "periods must be from 1"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(md.InputError, match=message):
        policy.track(published(), **BOOK | change)


def test_weights_cover_arrays_and_count_a_pair_once():
    matrix = weight_matrix({"k[1]": 3, "k": 1, "a": 2, ("a", "k[0]"): 1}, ["a", "k[0]", "k[1]"])
    assert_allclose(matrix, [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 3]])


def test_an_instrument_that_cannot_move_its_target_is_refused():
    model = load("hall-taylor")
    with pytest.raises(md.InputError, match="instrument Pw cannot move the target Y"):
        policy.track(model, "Pw", weights={"Y": 1, "E": 1, "Pw": 1})
    with pytest.raises(md.InputError, match="instrument Pw cannot move any of the targets Y"):
        policy.track(model, ["M", "Pw"], weights={"Y": 1, "M": 1, "Pw": 1})
    cancelling = system([[0.5, 0, 0], [0, 0.5, 0], [0.1, -0.3, 0]], [[3], [1], [0]])
    with pytest.raises(md.InputError, match="cannot move the target z2"):
        policy.track(cancelling, weights={"z2": 1, "u0": 1})
    gap = {"gap": 1, "cost": 1, ("gap", "cost"): -2}  # The square of gap - cost.
    found = policy.track(keynesian, "rate", weights=gap | {"pi": 1}, shocks={"push": [1]})
    assert found.converged


@pytest.mark.parametrize(
    ("plant", "setting", "status", "message"),
    [
        (
            system([[1.5, 0], [1, 0.5]], [[0], [1]]),
            {"weights": {"z1": 1, "u0": 1}, "infinite": True},
            "UNSTABLE",
            "cannot be stabilised: u0 cannot move the root of modulus 1.5 in z0",
        ),
        (
            system([[1, 0], [1, 0.5]], [[0], [1]]),
            {"weights": {"z1": 1, "u0": 1}, "infinite": True},
            "UNSTABLE",
            "root of modulus 1 in z0.*discount below 1",
        ),
        (
            system(1.2, 1),
            {"weights": {"z0": 1, "u0": 1e3}, "discount": 0.5, "infinite": True},
            "UNSTABLE",
            "leaves a root of modulus 1.19.* in z0",
        ),
        (published(), {"weights": {"P": 1}}, "SINGULAR", "M, G is best in period 40"),
        (
            keynesian,
            {"instruments": "rate", "weights": {"pi": 1, "rate": 10}},
            "INDETERMINATE",
            "is indeterminate",
        ),
    ],
)
def test_a_loop_without_an_answer_is_explained(plant, setting, status, message):
    with pytest.raises(md.SolveError, match=message) as caught:
        policy.track(plant, **setting)
    assert caught.value.status == md.Status[status]
    quiet = policy.track(plant, throw=False, **setting)
    assert not quiet.converged and np.isnan(quiet.loss) and np.isnan(quiet.rule.values).all()


@pytest.mark.parametrize(("weight", "unique"), [(0.05, True), (0.5, False)])
def test_the_verdict_is_that_of_the_model_closed_by_its_first_order_condition(weight, unique):
    @md.discrete(variables={"gap": 0.0, "pi": 0.0, "rate": 0.0})
    def closed(y, x, p):
        return {
            "demand": y.gap - y[+1].gap + 1.5 * (y.rate - y[+1].pi),
            "prices": y.pi - 0.99 * y[+1].pi - 0.3 * y.gap,
            "policy": weight * y.rate - 1.5 * (0.3 * y.pi + 0.25 * y.gap),
        }

    weights = {"pi": 1, "gap": 0.25, "rate": weight}
    assert (md.check(closed).verdict == "unique") == unique
    for solve in (policy.track, policy.time_consistent):
        assert (
            solve(keynesian, "rate", weights=weights, discount=0.99, throw=False).converged
            == unique
        )


def test_the_derivative_in_a_weight_is_the_sum_of_squares():
    def solve(weight):
        return policy.track(system(0.8, 1), weights={"z0": 1, "u0": weight}, history={"z0": 1})

    slope = jax.jit(jax.grad(lambda weight: solve(weight).loss))(2.0)
    assert slope == pytest.approx(np.square(solve(2.0)["u0"]).sum() / 2)


@pytest.mark.slow
@pytest.mark.parametrize("infinite", [False, True])
def test_derivatives_in_parameters_and_weights(infinite):
    def loss(at):
        return policy.track(
            keynesian.with_params(inertia=at[0]),
            "rate",
            weights={"pi": at[1], "gap": 1, "rate": 0.01},
            discount=at[2],
            targets={"gap": at[3]},
            shocks={"push": {2: 1.0}},
            periods=6,
            infinite=infinite,
        ).loss

    at = np.array([0.4, 2.0, 0.95, 0.3])
    numeric = [(loss(at + step) - loss(at - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert_allclose(jax.jit(jax.grad(loss))(at), numeric, rtol=1e-6)
    batch = jax.jit(jax.vmap(loss))(np.array([at, [0.0, 1.0, 0.95, 0.0]]))
    assert_allclose(batch, [loss(at), loss([0.0, 1.0, 0.95, 0.0])], rtol=1e-9)
