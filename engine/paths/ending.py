"""What the end of a path needs: which terminal condition, and whether a steady state."""

from collections.abc import Sequence

from macrodiff.model.system import System
from macrodiff.paths.boundary import Entries, not_covered
from macrodiff.paths.problem import FIXED, GROWTH, LEVEL, SADDLE
from macrodiff.paths.scenario import Revision

STEADY_STATE, GIVEN_VALUES = "steady_state", "given_values"


class Ending:
    """The choices that follow from a request's terminal condition.

    Attributes:
        condition: The terminal condition that the solver applies.
        wants_steady: Whether the long run must be a steady state.
        matters: Whether the long run enters the equations at all, or is only a guess.
        from_experiment: The variables whose long run is the experiment's terminal value.
    """

    def __init__(
        self, system: System, terminal: str, values: Entries, revisions: Sequence[Revision]
    ) -> None:
        has_leads, self._given = len(system.led) > 0, terminal == GIVEN_VALUES
        self.condition = terminal if has_leads and terminal in (SADDLE, LEVEL, GROWTH) else FIXED
        open_ends = not_covered(system.declared_led, values) if self._given else ()
        if self._given:
            lasting = any(revision.lasting for revision in revisions)
            self.wants_steady = lasting and bool(system.uses_steady_state or open_ends)
        else:
            # In a model with growth, a constant level is a detrended one, which needs the rates.
            trending = terminal == LEVEL and bool(system.structure.blueprint.growth)
            closes_at_rest = has_leads and (terminal in (SADDLE, STEADY_STATE) or trending)
            self.wants_steady = system.uses_steady_state or closes_at_rest
        whole = self.wants_steady or system.uses_steady_state
        self.matters = whole or bool(open_ends)
        self.from_experiment = tuple(range(system.declared)) if whole else open_ends
        if self.wants_steady and revisions and revisions[0].lasting:
            self.from_experiment = ()

    def solves(self, revision: Revision, experiment_rests: bool) -> bool:
        """Whether a steady state must be solved for once this revision is known."""
        return self.wants_steady and (revision.lasting or not (experiment_rests or self._given))
