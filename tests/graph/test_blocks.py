import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, structural_rank

from macrodiff.graph import blocks


def pattern(seed, rows, columns):
    matrix = np.random.default_rng(seed).random((rows, columns)) < 0.25
    return matrix, [np.flatnonzero(row).tolist() for row in matrix]


@given(st.integers(0, 10_000), st.integers(1, 12), st.integers(1, 12))
def test_faults_account_for_the_structural_rank(seed, rows, columns):
    matrix, incidence = pattern(seed, rows, columns)
    rank = structural_rank(csr_array(matrix))
    over, under = blocks.faults(incidence, columns)
    assert len(over.equations) - len(over.variables) == rows - rank
    assert len(under.variables) - len(under.equations) == columns - rank


@given(st.integers(0, 10_000), st.integers(1, 30))
def test_the_blocks_are_scipys_strong_components(seed, size):
    matrix = (np.random.default_rng(seed).random((size, size)) < 1.5 / size) | np.eye(
        size, dtype=bool
    )
    count, labels = connected_components(csr_array(matrix), connection="strong")
    levels = blocks.levels([np.flatnonzero(row).tolist() for row in matrix])
    found = sorted(part.variables for level in levels for part in level)
    assert found == sorted(np.flatnonzero(labels == at).tolist() for at in range(count))


@given(st.integers(0, 10_000), st.integers(1, 12))
def test_each_block_needs_only_itself_and_earlier_levels(seed, size):
    _, incidence = pattern(seed, size, size)
    incidence = [sorted({*used, (row + seed) % size}) for row, used in enumerate(incidence)]
    known = set()
    for level in blocks.levels(incidence):
        for part in level:
            assert {v for e in part.equations for v in incidence[e]} <= known | set(part.variables)
        known |= {v for part in level for v in part.variables}
    assert known == set(range(size))
