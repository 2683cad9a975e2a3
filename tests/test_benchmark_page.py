import pytest

from benchmarks.__main__ import with_tables

PAGE = "`python -m benchmarks.a`\n\n| 1 |\n\nText.\n\n| 2 |\n\n`python -m benchmarks.b $X`\n| 3 |\n"


def test_only_the_commands_own_tables_are_replaced():
    printed = "2 cores\n\n| x |\n| y |\n\n| z |\n"
    expected = PAGE.replace("| 1 |", "| x |\n| y |").replace("| 2 |", "| z |")
    assert with_tables(PAGE, "-m benchmarks.a", printed) == expected
    with pytest.raises(SystemExit, match="printed 2 tables, and the page has 1"):
        with_tables(PAGE, "-m benchmarks.b $X", printed)
