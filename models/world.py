"""A multi-country model written for this project. All its parameters are assumed."""

from pathlib import Path
from typing import Any

import macrodiff as md


def world(**defines: Any) -> md.Model:
    """A ring of N New Keynesian economies linked by trade, 20 equations each (-D N=5)."""
    return md.load(Path(__file__).with_suffix(".mod"), defines=defines)
