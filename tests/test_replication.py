import numpy as np
import pytest

from benchmarks.replication.__main__ import PAGE, SOURCES, regenerate
from benchmarks.replication.rows import numbers, roots, same


@pytest.fixture
def page(tmp_path):
    copy = tmp_path / PAGE.name
    copy.write_bytes(PAGE.read_bytes())
    return copy


def without_numbers(page):
    """The last digits, and so the worst of a list, can differ between machines."""
    lines = [line.split(" | ") for line in page.read_text(encoding="utf-8").splitlines()]
    return [cells[:2] + cells[4:] for cells in lines]


@pytest.mark.slow
def test_every_row_has_the_verdict_on_the_page(page):
    regenerate(page, SOURCES)
    assert without_numbers(page) == without_numbers(PAGE)


@pytest.mark.parametrize(
    "row",
    [
        numbers("Too far", [1, 2], [1, 2.2], 0.1),
        numbers("Not a number", np.zeros(9), [0] * 8 + [np.nan], 0.1),
        roots("A root too many", [0.5], [0.5, 0.5], 0.1),
        roots("One root for two", [0.5, 0.5], [0.5, 0.9], 0.1),
        same("No longer differs", 3, 3).known_to_differ("A misprint"),
    ],
    ids=lambda row: row.figure,
)
def test_an_unexpected_verdict_fails_and_leaves_the_page(page, row):
    with pytest.raises(SystemExit, match=row.figure):
        regenerate(page, {"A model": lambda: iter([row])})
    assert page.read_bytes() == PAGE.read_bytes()
