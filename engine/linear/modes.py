"""The motion that lasts longest in s[t] = A s[t-1], or in Ds = A s."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError
from macrodiff.linear.pencil import ZERO
from macrodiff.linear.repeated import copies_of, vanishing
from macrodiff.linear.spectrum import MARGIN
from macrodiff.runtime.staging import Array

EXCITED = 1e-9
"""A motion with a smaller share of the start is only rounding."""


class Mode(NamedTuple):
    """In the end the states follow `vector` t^power root^t, with its conjugate if it is complex."""

    root: complex
    vector: np.ndarray
    power: int
    repeats: int
    """How many times the model has this root."""
    lasting: np.ndarray
    """In columns, the motions at unit roots, which were set aside."""


def governing_mode(matrix: np.ndarray, start: np.ndarray, continuous: bool) -> Mode:
    """That of the slowest stable root which the start excites."""
    import scipy.linalg

    form, frame = scipy.linalg.rsf2csf(*scipy.linalg.schur(matrix))
    roots = form.diagonal()
    slowness = roots.real if continuous else abs(roots)
    done = np.zeros(len(roots), bool) if continuous else vanishing(roots) | (slowness < ZERO)
    lasting: list[np.ndarray] = []
    found: list[tuple[float, complex, list[np.ndarray], int]] = []
    for at in np.argsort(-slowness):
        if done[at]:
            continue
        same = copies_of(roots, roots[at])
        root, done = roots[same].mean(), done | same
        root = complex(root.real, root.imag * (abs(root.imag) > 1e-10))
        rate = root.real if continuous else abs(root)
        if found and rate < found[0][0] - 1e-9:
            break
        terms = _terms(form, frame, same, start) if root.imag >= 0 else []
        if rate > (0 if continuous else 1) - MARGIN:
            lasting += terms
        elif terms:
            found.append((rate, root, terms, int(same.sum())))
    if not found:
        raise InputError(
            "No stable root is excited, so nothing converges gradually: each variable stays as it "
            "was, or has finished moving after a few periods, or follows a unit root."
        )
    power = max(len(terms) for _, _, terms, _ in found)
    (_, root, terms, repeats), *rivals = [each for each in found if len(each[2]) == power]
    if rivals:
        raise InputError(
            f"The roots {root:.6g} and {rivals[0][1]:.6g} die out equally slowly, so no one motion "
            "comes to dominate and there is no hierarchy."
        )
    return Mode(root, terms[-1], power - 1, repeats, np.reshape(lasting, (-1, len(start))).T)


def differentiable(mode: Mode, matrix: Array) -> tuple[Array, Array]:
    """A simple root and its vector, with derivatives up to the third, by two Newton steps."""
    if mode.repeats > 1:
        raise InputError(f"The governing root {mode.root:.6g} is repeated and has no derivative.")
    root, vector = jnp.asarray(mode.root), jnp.asarray(mode.vector)
    border = np.append(mode.vector.conj(), 0)[None]
    for _ in range(2):
        shifted = matrix - root * np.eye(len(matrix))
        slopes = jnp.vstack([jnp.column_stack([shifted, -vector]), border])
        step = jnp.linalg.solve(slopes, jnp.append(shifted @ vector, 0))
        root, vector = root - step[-1], vector - step[:-1]
    return root, vector


def _terms(
    form: np.ndarray, frame: np.ndarray, same: np.ndarray, start: np.ndarray
) -> list[np.ndarray]:
    """One root's part of the start, and then its images under A - root, until they vanish."""
    from scipy.linalg.lapack import ztrsen, ztrsyl

    form, frame, _, count, *_ = ztrsen(same, form, frame, job="N")
    block, (own, rest) = form[:count, :count], np.split(frame.conj().T @ start, [count])
    size = np.linalg.norm(start)
    if len(rest):
        coupling, scale, _ = ztrsyl(block, form[count:, count:], form[:count, count:], isgn=-1)
        own, size = (
            own + coupling @ rest / scale,
            max(size, np.linalg.norm(abs(coupling) @ abs(rest))),
        )
    block, least = block - block.trace() / count * np.eye(count), EXCITED * size
    terms: list[np.ndarray] = []
    while len(terms) < count and np.linalg.norm(own) > least:
        terms.append(frame[:, :count] @ own / np.linalg.norm(own))
        own, least = block @ own, max(EXCITED * size, 1e-5 * np.linalg.norm(own))
    return terms
