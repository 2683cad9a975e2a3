import json
import os
import subprocess
import sys
import warnings

import pandas as pd
import pytest

from macrodiff import cli


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a command line in this process. Returns what it printed, or else its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MACRODIFF_DEBUG", raising=False)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def run(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["macrodiff", *line.split()])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        assert bool(ended.value.code) == fails, ended.value.code
        return str(ended.value.code) if fails else capsys.readouterr().out

    return run


def test_models(run):
    described = dict(line.split(maxsplit=1) for line in run("models").splitlines())
    assert {"bhp", "growth", "keynes18", "kirkpatrick", "klein", "rba82", "world"} < set(described)


def test_steady(run):
    assert run("steady world -DN=2 --set beta=0.98 --out s.csv") == ""
    table = pd.read_csv("s.csv")
    assert (table.columns.tolist(), len(table)) == (["variable", "value"], 40)
    assert table.set_index("variable").loc["R_2", "value"] == pytest.approx(1 / 0.98, abs=1e-14)
    assert "0.463221" in run("steady growth")


def test_check(run):
    report = json.loads(run("check growth --json"))
    assert (report["verdict"], report["roots"][1]) == ("unique", pytest.approx([0.95, 0]))
    assert json.loads(run("check growth --set rho=1.1 --json"))["verdict"] == "unstable"


def test_simulate(run, tmp_path):
    run("simulate growth --out p.csv --plot p.png")
    table = pd.read_csv("p.csv")
    assert table.columns.tolist() == ["period", "C", "K", "X", "Y", "Z"]
    assert table["period"].tolist() == list(range(1, 51))
    assert table["C"][0] == pytest.approx(0.54902502)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir()) == ["p.csv", "p.png"]


def test_a_scenario_from_the_command_line(run):
    line = "simulate growth --shock SHK@2:3=1 --surprise SHK@4=2 --permanent SHK@5=0.5"
    assert json.loads(run(f"{line} --var SHK --json"))["variables"]["SHK"][:6] == [
        0,
        1,
        1,
        2,
        0.5,
        0.5,
    ]


def test_irf(run):
    run("irf growth --shock SHK --periods 2 --out r.csv")
    assert pd.read_csv("r.csv")["Z"].tolist() == pytest.approx([0.01, 0.0095])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("steady grwth", "Did you mean 'growth'"),
        ("steady growth --set bet=1", "Did you mean 'beta'"),
        ("steady growth --set beta=0,9", "NAME=NUMBER"),
        ("steady growth --set beta=nan", "finite"),
        ("steady growth --out nowhere/s.csv", "no folder nowhere"),
        ("steady broken.mod --out broken.mod", "must end in .csv"),
        ("simulate growth --plot p.doc", "must end in .png"),
        ("simulate growth --shock SHK@x=1", "NAME@PERIOD"),
        ("irf growth --shock shk", "Did you mean 'SHK'"),
        ("steady broken.mod --out kept.csv", "broken.mod, line 2, column 15"),
        ("steady broken.py:model", "broken.py, line 2: NameError"),
        ("steady syntax.py", "syntax.py, line 1, column"),
    ],
)
def test_a_failure_is_one_message(run, tmp_path, line, message):
    (tmp_path / "broken.mod").write_text("var a;\nmodel; a = 1 +; end;")
    (tmp_path / "broken.py").write_text("\nmodel = undefined")
    (tmp_path / "syntax.py").write_text("def (")
    (tmp_path / "kept.csv").write_text("old")
    assert message in run(line, fails=True)
    assert (tmp_path / "kept.csv").read_text() == "old"


def test_a_second_process_compiles_nothing_and_help_needs_no_jax(tmp_path):
    def call(*arguments):
        environment = os.environ | {"MACRODIFF_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-X", "importtime", "-m", "macrodiff.cli", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    assert " jax\n" not in call("--help").stderr
    first = call("simulate", "growth")
    stored = set(tmp_path.rglob("*"))
    assert " jax\n" in first.stderr
    assert {"solver", "cache"} <= {entry.name.rpartition("-")[2] for entry in stored}
    assert call("simulate", "growth").stdout == first.stdout
    assert set(tmp_path.rglob("*")) == stored
