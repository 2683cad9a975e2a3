import codecs
import subprocess
import sys
from pathlib import Path

import pytest

from macrodiff.dynare import source
from macrodiff.dynare.reader import read_mod
from macrodiff.errors import InputError
from tests.dynare.helpers import AR, assert_refused, params, read, refusal

TEXT = "// Modèle à 5 €\n" + AR + "% fin\n/* b = 3;\n */ a = 1d-1;\n"
WORLD = Path(__file__).parents[2] / "models" / "world.mod"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    def encoded(text):
        return text.replace("\n", line_end).encode(encoding)

    assert params(read(tmp_path, encoded(TEXT))) == {"a": 0.1, "b": 2}
    error = refusal(tmp_path, encoded(TEXT + "b = c;"))
    assert (error.line, error.column) == (9, 5)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace(" ", "\xa0").encode(),
        TEXT.replace(" ", "\xa0").encode("cp1252"),
        TEXT.encode() + b"\x1a",
        codecs.BOM_UTF8 + TEXT.encode("cp1252"),
        "// 経済モデル\n".encode("shift_jis") + TEXT.encode(),
    ],
)
def test_untidy_files(tmp_path, data):
    assert params(read(tmp_path, data)) == {"a": 0.1, "b": 2}


def test_a_typographic_minus_is_named(tmp_path):
    assert_refused(tmp_path, AR + "a = §\u22121;", "U+2212")


@pytest.mark.parametrize(
    ("name", "reason"), [("none.mod", "no such file"), (".", "not a regular"), ("a\0b", "Cannot")]
)
def test_unreadable_files(tmp_path, name, reason):
    with pytest.raises(InputError, match=reason):
        read_mod(tmp_path / name)


def test_file_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 50)
    with pytest.raises(InputError, match="limit of 50 bytes"):
        read(tmp_path, AR)


def test_empty_file(tmp_path):
    assert_refused(tmp_path, "§", "no model block")


def test_world_model():
    blueprint = read_mod(WORLD, {"N": 3, "T": "40"})
    assert (blueprint.variables.size, len(blueprint.equations)) == (60, 60)
    assert blueprint.experiment.periods == 40
    assert blueprint.experiment.steady_requests == (blueprint.baseline,)
    assert blueprint.simulate_defaults == {}
    assert params(blueprint, beta=0.8)["Rss"] == 1.25
    assert blueprint.defaults["theta_3"] == 100


def test_reading_needs_no_jax():
    code = (
        "import sys; from macrodiff.dynare.reader import read_mod; read_mod(sys.argv[1]);"
        "print(sorted({'jax', 'scipy'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", code, WORLD], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
