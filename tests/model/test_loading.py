import pytest

import macrodiff as md

FILE = """
import macrodiff as md
from neighbour import LEVEL

def sized(n=2):
    return md.discrete(variables={"a": [1.0] * n})(lambda y, x, p: {"level": y.a - LEVEL})

small = sized()
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "neighbour.py").write_text("LEVEL = 3.0")
    (tmp_path / "mine.py").write_text(FILE)
    return tmp_path / "mine.py"


def test_a_python_file_gives_a_model_or_a_function_that_makes_one(file):
    assert md.load(file).equations == md.load(f"{file}:small").equations == ("level[0]", "level[1]")
    assert len(md.load(f"{file}:sized", defines={"n": 5}).equations) == 5


def test_each_file_imports_its_own_neighbours(file):
    other = file.parent / "other"
    other.mkdir()
    (other / "neighbour.py").write_text("LEVEL = 5.0")
    (other / "mine.py").write_text(FILE)
    levels = [md.steady_state(md.load(path))["a"][0] for path in (file, other / "mine.py", file)]
    assert levels == pytest.approx([3, 5, 3])


def test_mistakes_in_naming_a_model_are_explained(file):
    for source, defines, message in [
        (f"{file}:smal", None, "Did you mean 'small'"),
        (f"{file}:LEVEL", None, "not a model"),
        (f"{file}:sized", {"m": 1}, "unexpected keyword"),
        (f"{file}:small", {"n": 1}, "no macro variables"),
        ("grwth", None, "Did you mean 'growth'"),
        ("absent.py:model", None, "no file absent.py"),
        ("absent.mod", None, "absent.mod"),
    ]:
        with pytest.raises(md.InputError, match=message):
            md.load(source, defines=defines)
