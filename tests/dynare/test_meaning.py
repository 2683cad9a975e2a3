"""Parts of the language whose meaning only Dynare can settle."""

import shutil

import pytest

from benchmarks import compare_folder

ROWS = """INIT__ = '2000Q1'; FREQ__ = 4; NAMES__ = {'y'; 'k'; 'e'}; TEX__ = NAMES__;
y = [1; 1.1; 1.2; 0.9; 1.3; 0.8; 1.4; 0.7; 1.5];
k = [0.9; 1.2; 1.1; 1; 1; 1.05; 1.15; 0.95; 0.85];
e = (1:9)'/100;
"""
LONG = """var y k; varexo e; model{};
log(y) = 0.3*log(y(+2)) + 0.2*log(y(+1)) + log(k(-2)) + e(+1); k = k(-1)^0.5*exp(e(-1) + e); end;
initval; y = 1; k = 1; end; shocks; var e; periods 2; values 0.2; end;
"""
SOLVE = "perfect_foresight_setup(periods=4);\n{}\nperfect_foresight_solver(tolf=1e-11);\n"
FILES = {
    "series": LONG.format("")
    + "initval_file(datafile='given.m', first_simulation_period=2000Q4);"
    + SOLVE.format(""),
    "history": LONG.format("")
    + "histval_file(datafile='given.m', first_obs=2, nobs=2);"
    + SOLVE.format(""),
    "changes": LONG.format("(differentiate_forward_vars)") + SOLVE.format(""),
    "written": "var y k; varexo e; model; y = y(+1)/2 + k(-1) + e; k = k(-1)/2; end;"
    + SOLVE.format("oo_.endo_simul(:, [1 end]) = [5 6; 7 8]; oo_.exo_simul(2:3) = [1; 2];"),
    "expected": """var z y w; varexo e; model; z = z(-1)/2 + 1 + e; w = EXPECTATION(-1)(z) + z(-1);
    y = 1/EXPECTATION(-2)(z(+1)*w) + 0.3*y(+1); end; initval; z = 2; w = 4; end; steady; check;
    shocks; var e = 0.01; end; stoch_simul(order=2, irf=0, nograph);""",
    "growing": """var g; varexo e; trend_var(growth_factor=g) A; var(deflator=A) y c;
    model; g = 1.02*exp(e); y = A^0.7*(y(-1) - c(-1))^0.3; c(+1)/c = 0.29*y(+1)/(y - c); end;
    initval; g = 1.02; y = 0.58; c = 0.41; end; steady(tolf=1e-12); check;
    shocks; var e = 0.01; end; stoch_simul(order=1, nograph);""",
    "planned": """var i y p; varexo e; model; y = 0.6*y(-1) + 0.25*y(+1) - 0.2*(i - p(+1)) + e;
    p = 0.7*p(+1) + 0.3*p(-1) + 0.1*y; end; planner_objective (p - 2)^2 + y^2 + 0.1*(i - 2)^2;
    ramsey_model; ramsey_constraints; i > 0; end; initval; p = 2; i = 2; end; steady;
    histval; y(0) = -4; p(0) = 1; end;
    perfect_foresight_setup(periods=30); perfect_foresight_solver(lmmcp);""",
}


@pytest.mark.external
@pytest.mark.skipif(not shutil.which("octave"), reason="needs Dynare")
def test_dynare_agrees(tmp_path, capsys):
    folder = tmp_path / "files"
    folder.mkdir()
    (folder / "given.m").write_text(ROWS)
    for name, text in FILES.items():
        (folder / f"{name}.mod").write_text(text)
    compare_folder.main([str(folder), "--cache", str(tmp_path / "cache"), "--all"])
    report = capsys.readouterr().out
    assert report.count("Agrees: ") == len(FILES), report
