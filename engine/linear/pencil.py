"""A linearised discrete model as later v[t+1] = now v[t], and its generalised roots."""

import numpy as np

from macrodiff.errors import SolveError
from macrodiff.linear.repeated import NEAR, NEGLIGIBLE, deflate, split_unit_space, vanishing
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.system import Point, System
from macrodiff.numerics.dense import equilibrate
from macrodiff.numerics.tolerance import unit
from macrodiff.status import Status

ZERO = 1e-7
"""A root below this modulus counts as zero, and one above its inverse as infinite."""


class _Schur:
    """The QZ decomposition of two matrices. Their roots are `alpha` / `beta`."""

    def __init__(self, now: np.ndarray, later: np.ndarray) -> None:
        import scipy.linalg

        self.alpha = self.beta = np.zeros(0, complex)
        if len(now):
            found = scipy.linalg.ordqz(now, later, sort=lambda a, _: np.zeros(len(a), bool))
            self._form, (self.alpha, self.beta) = found[:2] + found[4:], found[2:4]
        with np.errstate(all="ignore"):
            self.roots, inverses = self.alpha / self.beta, self.beta / self.alpha
        self.stable = abs(self.alpha) <= UNIT_CIRCLE * abs(self.beta)
        self.zero = vanishing(self.roots) | (abs(self.alpha) <= ZERO * abs(self.beta))
        self.infinite = vanishing(inverses) | (abs(inverses) <= ZERO)

    def basis(self, chosen: np.ndarray) -> np.ndarray:
        """Of the space in which only the chosen roots act."""
        from scipy.linalg.lapack import dtgsen

        if not chosen.any():
            return np.zeros((len(chosen), 0))
        *_, vectors, count, _, _, _, failure = dtgsen(
            chosen, *self._form, ijob=0, lwork=4 * len(chosen) + 16, liwork=1
        )
        if failure:
            raise SolveError(
                "The roots are too ill-conditioned to be told apart. Rescale the variables, or "
                "look for equations that nearly repeat one another.",
                Status.SINGULAR,
            )
        return vectors[:, :count]


class Pencil:
    """v[t] = (lagged[t-1], led[t]), without the static variables. All of it is scaled."""

    def __init__(self, system: System, point: Point) -> None:
        self._system, self._blocks = system, _scaled_blocks(system, point)
        self._static = np.setdiff1d(np.arange(system.size), np.union1d(system.lagged, system.led))
        self._now, self._later = self._matrices()
        self._others = _Schur(self._now, self._later)
        self._split = split_unit_space(self._now, self._later, self._others.roots)
        self._frame, mended = None, np.zeros(0, complex)
        if self._split.size:
            self._split = np.linalg.qr(self._split)[0]
            *matrices, self._frame = deflate(self._now, self._later, self._split)
            self._others, mended = _Schur(*matrices), self._mended_roots()
        others = self._others
        self.roots = np.concatenate([mended, others.roots[~others.zero & ~others.infinite]])
        """Those that are finite and not zero."""
        self.unstable = int((~others.stable).sum())

    def verdict(self) -> str:
        states, excess = len(self._system.lagged), self.unstable - len(self._system.led)
        if excess:
            return "indeterminate" if excess < 0 else "unstable"
        on_states = self._with_split(self._others.stable)[:states]
        offsets = not states or np.linalg.svd(on_states, compute_uv=False)[-1] > 1e-10
        return "unique" if offsets else "unstable"

    def unit_variables(self) -> tuple[str, ...]:
        """Those that a motion at the unit roots moves."""
        system, (a, b, c) = self._system, self._blocks
        basis, states = self._with_split(on_unit_circle(self._others.roots)), len(system.lagged)
        ahead = basis @ self._step(basis)
        motion = np.zeros((system.size, basis.shape[1]))
        motion[system.lagged], motion[system.led] = ahead[:states], basis[states:]
        if len(self._static) and basis.size:
            known = a @ basis[:states] + b @ motion + c @ ahead[states:]
            motion[self._static] = np.linalg.lstsq(b[:, self._static], -known)[0]
        return self._names(np.flatnonzero(moved(motion)))

    def infinite_variables(self) -> tuple[str, ...]:
        """The forward-looking ones whose leads can move together and leave the equations alone."""
        _, singular, right = np.linalg.svd(self._later)
        free = right[singular <= max(NEGLIGIBLE, singular[-1])].T
        return self._names(self._system.led[moved(free)[len(self._system.lagged) :]])

    def _names(self, positions: np.ndarray) -> tuple[str, ...]:
        copies = [self._system.copies[at] for at in positions]
        declared = sorted({leaf.position for leaf in copies if leaf.kind == VARIABLE})
        return tuple(self._system.label(at) for at in declared)

    def _with_split(self, chosen: np.ndarray) -> np.ndarray:
        basis = self._others.basis(chosen)
        return basis if self._frame is None else np.hstack([self._split, self._frame @ basis])

    def _step(self, basis: np.ndarray) -> np.ndarray:
        """The transition within a space of finite roots."""
        return np.linalg.lstsq(self._later @ basis, self._now @ basis)[0]

    def _mended_roots(self) -> np.ndarray:
        """Each of the split roots, moved back to the centre of its ring."""
        split = np.linalg.eigvals(self._step(self._split)).astype(complex)
        centres = (abs(split - split[:, None]) < NEAR) @ split
        centres = np.where(abs(centres.imag) < NEAR, centres.real, centres)
        return centres / abs(centres)

    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        lagged, led, (a, b, c) = self._system.lagged, self._system.led, self._blocks
        dynamic = np.linalg.qr(b[:, self._static], mode="complete")[0][:, len(self._static) :].T
        both = np.intersect1d(lagged, led)
        as_lagged, as_led = ((both[:, None] == part).astype(float) for part in (lagged, led))
        only_led = b[:, led] * ~np.isin(led, both)
        later = [[dynamic @ b[:, lagged], dynamic @ c], [as_lagged, 0 * as_led]]
        now = [[-dynamic @ a, -dynamic @ only_led], [0 * as_lagged, as_led]]
        return np.block(now), np.block(later)


def on_unit_circle(roots: np.ndarray) -> np.ndarray:
    return abs(abs(roots) - 1) <= UNIT_CIRCLE - 1


def moved(motions: np.ndarray) -> np.ndarray:
    """Which rows are more than rounding, in scaled units."""
    sizes = np.linalg.norm(motions, axis=1)
    return sizes > 1e-7 * sizes.max(initial=0)


def _scaled_blocks(system: System, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lagged, led = system.lagged, system.led
    a, b, c = system.blocks(system.jacobian(system.inputs_at(point))[:, 0])
    steep = np.flatnonzero(~np.isfinite(np.hstack([a, b, c])).all(axis=1))
    if len(steep):
        raise SolveError(
            f"The model cannot be linearised: a derivative of {system.equation_label(steep[0])} is "
            "NaN or infinite at the steady state.",
            Status.NOT_FINITE,
        )
    units = unit(system.extend(point))
    magnitude = abs(b)
    magnitude[:, lagged] += abs(a)
    magnitude[:, led] += abs(c)
    rows, columns = equilibrate(magnitude * units)
    rows, columns = rows[:, None], columns * units
    return rows * a * columns[lagged], rows * b * columns, rows * c * columns[led]
