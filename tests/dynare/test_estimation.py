import pytest

from tests.dynare.helpers import AR, params, read, setup_values


def entries(folder, text):
    blueprint = read(folder, AR + text)
    assert blueprint.estimation.fault is None
    return {
        entry.name: tuple(x if x is None else setup_values(blueprint, [x])[0] for x in entry[1:4])
        for entry in blueprint.estimation.params
    }


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("a", (None, None, None)),
        ("a, b/4, -1, Inf", (0.5, -1, float("inf"))),
        ("a, , 0, 1", (None, 0, 1)),
        ("a, 0.2, 0.1, 0.9, BETA_PDF, 0.5, 0.1", (0.2, 0.1, 0.9)),
        ("a, 0.2, beta_pdf, 0.5, 0.1, -1, 2, 0.3", (0.2, -1, 2)),
        ("a, inv_gamma_pdf, 0.4, inf", (0.4, 0, None)),
        ("a, normal_pdf, 0.4, 1", (0.4, None, None)),
        ("a, , , , uniform_pdf, , , 1, 2", (1.5, 1, 2)),
    ],
)
def test_the_forms_of_a_line(tmp_path, line, expected):
    assert entries(tmp_path, f"estimated_params; {line}; end;") == {"a": expected}


def test_later_blocks_amend_the_first_even_after_a_computation(tmp_path):
    text = """estimated_params; stderr y, 1; corr u, e; b; end; stoch_simul;
    estimated_params_init; corr e, u, 0.3; end; estimated_params_bounds; stderr y, 0, 2; end;
    estimated_params_remove; b; end; estimation; estimated_params; a; end;"""
    assert entries(tmp_path, text) == {"stderr y": (1, 0, 2), "corr e, u": (0.3, None, None)}


def test_a_parameter_that_only_estimated_params_sets_is_free(tmp_path):
    text = "estimated_params; a, 0.1; b, 3; end; estimated_params_init; b, 4; end; varobs x, y;"
    blueprint = read(tmp_path, AR.replace("b = 2;", "") + text + "steady;")
    assert params(blueprint) == {"a": 0.5, "b": 4}
    assert params(blueprint, b=7)["b"] == 7
    assert blueprint.observed == ("x", "y")


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("varobs y §z;", "Unknown name 'z'"),
        ("estimated_params; §y, 1; end;", "a parameter is needed"),
        ("estimated_params; §a, 1, 2; end;", "must have the form"),
        ("estimated_params; a; §a; end;", "twice"),
        ("estimated_params; §corr e, y; end;", "two different shocks"),
        ("estimated_params; a, §betta_pdf, 1, 1; end;", "beta_pdf"),
        ("estimated_params; a; end; estimated_params_bounds; §a, 1; end;", "2 value"),
        ("estimation(§dsge_var=1);", "'dsge_var' of estimation is not supported"),
        ("estimation(§lik_init=4);", "lik_init=4"),
        ("estimation(diffuse_filter, §lik_init=2);", "contradicts"),
        ("estimation(nobs=§[10:20]);", "whole number"),
        ("§filter_initial_state; y(0) = 1; end; estimation;", "filter_initial_state"),
        ("§options_.presample = 3;\nestimation;", "presample"),
        ("stoch_simul; §b = 3; estimation;", "read only up to line 5"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*MATLAB code was skipped")
def test_a_fault_waits_for_the_estimation(tmp_path, marked, message):
    text, _, line, column = read(tmp_path, AR + marked.replace("§", "")).estimation.fault
    assert message in text
    assert (line, column) == (5, marked.index("§") + 1)
