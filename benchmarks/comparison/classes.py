"""The class of each file. The first rule that applies decides."""

from benchmarks.comparison.dynare_side import Recording
from benchmarks.comparison.our_side import OPEN_LEVELS, ROUNDING, TOLERANCE, Outcome

FAILS, EXTERNAL = "Dynare fails", "Needs a MATLAB function"
AGREES, REFUSED, NOTHING = "Agrees", "Refused", "Nothing to compare"
OPEN, CRASH, DIFFERS = "Differs where undetermined", "CRASHES", "DIFFERS silently"
ROUNDED = "Differs by Dynare's rounding"
COUNTED = (AGREES, REFUSED, NOTHING, OPEN, ROUNDED, CRASH, DIFFERS)
"""The classes over which the rate of agreement is taken."""


def classify(theirs: Recording, ours: Outcome) -> tuple[str, str]:
    """The class, and the reason for it."""
    wide = {name: size for name, size in ours.gaps.items() if size > TOLERANCE}
    differences = ", ".join(f"{name} {size:.0e}" for name, size in wide.items())
    if wide.keys() - {OPEN_LEVELS, ROUNDING}:
        return DIFFERS, differences
    if ours.crash:
        return CRASH, ours.crash
    if theirs.ending != "end" and not (theirs.ending == "matlab" and theirs.results):
        return FAILS, f"{theirs.ending}: {theirs.message}"
    if theirs.external:
        return EXTERNAL, theirs.external
    if ours.refusal:
        return REFUSED, ours.refusal
    if wide:
        return OPEN if OPEN_LEVELS in wide else ROUNDED, differences
    if not ours.gaps:
        return NOTHING, ""
    cut_short = f" (until Octave stops in the file's MATLAB: {theirs.message})"
    return AGREES, ", ".join(ours.gaps) + cut_short * (theirs.ending != "end")
