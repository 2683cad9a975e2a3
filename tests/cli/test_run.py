import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import macrodiff as md
from macrodiff.cli import app

# Lines 1 to 7. The level y is lognormal, and the price p is the discounted sum of a.
MODEL = """var a y p; varexo e u; parameters rho; rho = 0.5;
model; a = rho*a(-1) + e + u;
y = 2*exp(a);
p = 0.8*p(+1) + a; end;
steady_state_model; a = 0; y = 2; p = 0; end;
shocks; var e = 0.09;
var u = 0.16; end;
"""
VARIANCE = 0.25 / 0.75


class Runs:
    """Runs files into one folder, and reads what they leave."""

    def __init__(self, folder):
        self.file, self.out = folder / "file.mod", folder / "out"

    def __call__(self, commands, *options, model=MODEL):
        self.file.write_text(model + commands)
        arguments = ["run", str(self.file), "--out", str(self.out), "--no-charts", *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).output

    def index(self):
        return json.loads((self.out / "index.json").read_text())

    def table(self, number, name, levels=1):
        file = self.index()["steps"][number - 1]["tables"][name]
        return pd.read_csv(self.out / file, index_col=list(range(levels)))


@pytest.fixture
def go(tmp_path):
    return Runs(tmp_path)


def test_commands_run_in_order_with_the_values_then_in_force(go):
    printed = go(
        """resid(1); steady; check;
        stoch_simul(order=1, irf=3, ar=1, conditional_variance_decomposition=[1 4]) y p;
        rho = 0.2; stoch_simul(nomoments, noprint, irf_shocks=(u), relative_irf) a;""",
    )
    assert [step["status"] for step in go.index()["steps"]] == ["done"] * 5
    assert (go.index()["format"], go.index()["status"]) == (1, "finished")
    assert go.table(1, "residuals").residual.tolist() == [0, 0, 0]
    assert go.table(2, "steady_state").value.to_dict() == {"a": 0, "y": 2, "p": 0}
    np.testing.assert_allclose(go.table(3, "roots").modulus, [0.5, 1.25])
    np.testing.assert_allclose(go.table(4, "moments").variance, VARIANCE * np.array([4, 0.6**-2]))
    np.testing.assert_allclose(go.table(4, "irf", 2).loc["e"].y, [0.6, 0.3, 0.15])
    np.testing.assert_allclose(go.table(4, "conditional_variance_decomposition", 2).e, 36)
    np.testing.assert_allclose(go.table(5, "irf", 2).a, [100, 20, 4])
    assert printed.count("Decision rules") == 1


def test_the_second_order_is_the_default(go):
    go("stoch_simul(irf=3) y; stoch_simul(pruning) y;")
    rules = go.table(1, "decision_rules").y
    assert rules[["constant", "e", "e*u", "a(-1)*a(-1)"]].tolist() == pytest.approx([2, 2, 2, 0.25])
    plain, pruned = (go.table(number, "moments").loc["y"] for number in (1, 2))
    assert [plain["mean"], pruned["mean"]] == pytest.approx([2 + VARIANCE] * 2)
    assert plain.variance == pytest.approx(4 * VARIANCE)
    assert pruned.variance == pytest.approx(4 * VARIANCE + 2 * VARIANCE**2)
    assert go.table(1, "irf", 2).y["e", 1] == pytest.approx(0.6 + 0.09)


def test_a_simulation_follows_its_shocks_from_histval(go):
    go("histval; a(0) = 1; end; stoch_simul(order=1, irf=0, periods=60, drop=10, hp_filter=100);")
    path = go.table(1, "path")
    np.testing.assert_allclose(path.a, 0.5 * path.a.shift(fill_value=1) + path.e + path.u)
    cycle, found = md.hp_filter(path.a[10:], 100), go.table(1, "moments").loc["a"]
    assert [found["mean"], found["std"]] == pytest.approx([path.a[10:].mean(), cycle.std(ddof=0)])
    assert found.skewness == pytest.approx(stats.skew(cycle))


def test_loglinear_and_set(go):
    model = "var y; varexo e; parameters rho; rho = 0.5; model; y = 4^(1-rho) * y(-1)^rho * exp(e);"
    model += "end; initval; y = 4; end; shocks; var e = 0.01; end;"
    go("stoch_simul(order=1, loglinear, nomoments, irf=3);", "--set", "rho=0.7", model=model)
    np.testing.assert_allclose(go.table(1, "decision_rules").y, [np.log(4), 0.7, 1])
    np.testing.assert_allclose(go.table(1, "irf", 2).y, [0.1, 0.07, 0.049])


def test_a_forecast_foresees_deterministic_series(go):
    model = MODEL.replace("parameters", "varexo_det g; parameters").replace("+ a;", "+ a + g;")
    commands = """shocks; var g; periods 5; values 1; end; histval; a(0) = 1; end;
        stoch_simul(order=1, irf=0, nomoments); forecast(periods=3, conf_sig=0.5);"""
    go(commands, model=model)
    mean, decay = go.table(2, "forecast"), 0.5 ** np.arange(1, 4)
    np.testing.assert_allclose(mean.p, decay / 0.6 + 0.8 ** np.array([4, 3, 2]))
    half = stats.norm.ppf(0.75) * np.sqrt(np.cumsum(decay**2))
    np.testing.assert_allclose(go.table(2, "forecast_upper").a - mean.a, half)


def test_a_path_with_its_charts(go):
    commands = "shocks; var e; periods 1; values 1; end; simul(periods=3); rplot y e;"
    go(commands, "--charts", model="var y; varexo e; model; y = 0.5*y(-1) + e; end;")
    np.testing.assert_allclose(go.table(1, "path"), [[1, 1], [0.5, 0], [0.25, 0]])
    assert (go.out / "02_rplot/path.png").read_bytes().startswith(b"\x89PNG")


def test_what_only_reports_is_skipped_with_its_line(go):
    printed = go(
        "model_info;\nstoch_simul(order=1, irf=0, bandpass_filter=[6 32],\n tex, replic=5);"
    )
    first, second = go.index()["steps"]
    assert first["status"] == "skipped" and "line 8" in first["warnings"][0]
    assert "line 10, column 2: The option tex" in second["warnings"][1]
    assert "moments" not in second["tables"] and "replic" in second["notes"][0]
    assert "Skipped: model_info (line 8)" in printed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("stoch_simul(order=3);", "line 9, column 13: order=3 is not supported"),
        ("stoch_simul(partial_information);", "partial_information of stoch_simul is not"),
        ("stoch_simul(prunning);", "Did you mean 'pruning'"),
        ("stoch_simul(order=1, nomoments, irf=-1);", "irf must be a whole number"),
        ("stoch_simul(order=1, hp_filter=big);", "hp_filter must be a number"),
        ("stoch_simul(order=1, periods=50);", "above drop"),
        ("stoch_simul(order=1, loglinear);", "positive steady state, which a, p"),
        ("stoch_simul(order=1) q;", "column 22: Unknown variable 'q'"),
        ("stoch_simul(order=1, nomoments, irf_shocks=(v));", "Unknown shock 'v'"),
        ("check(qz_criterium=1.3);", "modulus 1.25"),
        ("rho = 2; stoch_simul(order=1);", "line 9, column 10: stoch_simul failed"),
        ("extended_path(periods=5, order=1);", "stochastic extended path"),
        ("estimated_params; rho, 0.5; end; method_of_moments; check;", "changes 'rho'"),
    ],
)
def test_a_failure_is_located_and_keeps_what_was_done(go, command, message):
    with pytest.raises(md.ModFileError, match=message) as caught:
        go(f"steady;\n{command} steady;")
    index = go.index()
    assert (index["status"], index["error"]) == ("failed", str(caught.value))
    assert index["steps"][-1]["status"] == "failed"
    assert go.table(1, "steady_state").value["y"] == 2


def test_a_new_run_removes_the_old_files_and_no_others(go):
    go("steady; check; resid;")
    (go.out / "02_check/notes.csv").write_text("mine")
    with pytest.raises(md.ModFileError):
        go("steady(;")
    left = {file.relative_to(go.out).as_posix() for file in go.out.rglob("*")}
    assert left == {"index.json", "02_check", "02_check/notes.csv"}
    assert go.index()["status"] == "failed"

    (go.out / "02_check/roots.csv").write_text("mine")
    with pytest.raises(md.InputError, match="is not from a run"):
        go("steady; check;")
    edited = go.out / "01_steady/steady_state.csv"
    edited.write_text("mine")
    with pytest.raises(md.InputError, match="has been changed"):
        go("steady;")
    assert edited.read_text() == (go.out / "02_check/roots.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "index",
    [
        "[1]",
        "not JSON",
        json.dumps({"kind": "macrodiff run", "format": 2, "files": {}}),
        json.dumps({"kind": "macrodiff run", "format": 1, "files": {"../file.mod": None}}),
    ],
)
def test_another_index_is_left_alone(go, index):
    go.out.mkdir()
    (go.out / "index.json").write_text(index)
    with pytest.raises(md.InputError, match="Choose another folder"):
        go("steady;")
    assert (go.out / "index.json").read_text() == index


def test_the_command_imports_no_jax():
    script = "import sys, macrodiff.cli.run.command; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


NOISE = """var y; varexo e; parameters mean; mean = 0; model(linear); y = mean + e; end;
steady_state_model; y = mean; end; shocks; var e = 1; end; varobs y;
"""
DATA = np.array([1.0, 3, 2, 0, 4])


@pytest.fixture
def data(tmp_path):
    pd.DataFrame({"y": DATA}).to_csv(tmp_path / "data.csv", index=False)


@pytest.mark.slow
def test_the_posterior_mode_stays_in_force(go, data):
    block = "estimated_params; mean, normal_pdf, 0, 2; end;"
    commands = "estimation(datafile=data, mh_replic=0, forecast=2); steady; shock_decomposition;"
    go(block + commands, "--charts", model=NOISE)
    mode = DATA.sum() / 5.25
    assert go.table(1, "estimates").estimate["mean"] == pytest.approx(mode)
    exact = stats.multivariate_normal(np.zeros(5), np.eye(5) + 4).logpdf(DATA)
    assert go.index()["steps"][0]["facts"]["log_marginal_density"] == pytest.approx(exact)
    np.testing.assert_allclose(go.table(1, "smoothed_shocks").e, DATA - mode)
    np.testing.assert_allclose(go.table(1, "forecast").y, mode)
    assert go.table(2, "steady_state").value["y"] == pytest.approx(mode)
    np.testing.assert_allclose(go.table(3, "decomposition", 2).e, DATA - mode)


@pytest.mark.slow
def test_a_mode_file_is_read_and_nothing_passes_for_mcmc(go, data, tmp_path):
    scipy.io.savemat(tmp_path / "saved.mat", {"xparam1": [1.5, 2.0]})
    block = "estimated_params; mean, normal_pdf, 0, 2; stderr e, gamma_pdf, 1, 1; end;\n"
    with pytest.raises(md.ModFileError, match="mh_replic=0"):
        go(
            f"{block}estimation(datafile=data, mode_file=saved, mode_compute=0);\nsteady;",
            model=NOISE,
        )
    step = go.index()["steps"][0]
    assert "MCMC is not supported" in step["warnings"][0]
    exact = stats.norm(2, 1.5).logpdf(DATA).sum() + stats.norm(0, 2).logpdf(2) - 1.5
    assert step["facts"]["log_posterior"] == pytest.approx(exact)


@pytest.mark.slow
def test_osr_and_the_extended_path(go):
    model = """var y r; varexo e; parameters phi; phi = 0.1;
        model; y = e - r + 0.5*y(+1); r = phi*y; end; shocks; var e = 1; end;"""
    commands = (
        "optim_weights; y 1; r 0.5; end; osr_params phi; osr(irf=0); extended_path(periods=4);"
    )
    go(commands, model=model)
    assert go.table(1, "optimal_rule").optimum["phi"] == pytest.approx(2, rel=1e-5)
    path = go.table(2, "path")
    np.testing.assert_allclose(path.y, path.e / 3, rtol=1e-5)


def test_a_python_function_stands_in_for_the_steady_state_file(go, tmp_path):
    (tmp_path / "rest.py").write_text("def levels(x, p):\n    return {'y': -p.b**0.5}\n")
    model = "var y; parameters b; b = 4; model; y^2 = b; end; initval; y = 1; end;"
    go("steady;", "--steady-state", f"{tmp_path / 'rest.py'}:levels", model=model)
    assert go.table(1, "steady_state").value["y"] == -2


OPTIONS = (
    "order irf ar periods drop hp_filter irf_shocks qz_criterium irf_plot_threshold graph_format"
)
VALUES = ["", "=0", "=-1", "=1.5", "=1e400", "=e", "='x'", "=[]", "=(e, 2)", "=[3:1]", "=1e30"]


@settings(max_examples=60)
@given(st.dictionaries(st.sampled_from(OPTIONS.split()), st.sampled_from(VALUES), max_size=2))
def test_any_option_gives_results_or_a_located_error(tmp_path_factory, options):
    written = ", ".join(name + value for name, value in ({"order": "=1"} | options).items())
    try:
        go = Runs(tmp_path_factory.mktemp("options"))
        go(f"stoch_simul(nomoments, {written});")
    except md.ModFileError as error:
        assert error.line == 8
    else:
        assert go.table(1, "decision_rules").a["e"] == 1


def test_a_skipped_command_leaves_no_old_variance_or_path_in_force(go):
    commands = "stoch_simul(order=1, periods=60, drop=1, irf=0, nomoments);"
    commands += "estimated_params; stderr e, 0.5; end; method_of_moments; rplot a; stoch_simul;"
    with pytest.raises(md.ModFileError, match="method_of_moments"):
        go(commands)
    assert [x["status"] for x in go.index()["steps"]] == ["done", "skipped", "skipped", "failed"]
