"""The models that the benchmarks solve."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import macrodiff as md

WORLD = Path(__file__).parent.parent / "models" / "world.mod"
EA_PV17 = "EA_PV17/EA_PV_rep/EA_PV17_rep.mod"


class Case(NamedTuple):
    name: str
    file: Path
    defines: dict[str, Any]
    shocks: Callable[[Any], dict[str, Any]]
    """The file's own shocks, with those in `scaled` multiplied by a factor."""
    scaled: tuple[str, ...]
    output: str
    large: bool

    def load(self) -> md.Model:
        return md.load(self.file, defines=self.defines)


def world(countries: int, periods: int) -> Case:
    return Case(
        f"world {20 * countries} x {periods}",
        WORLD,
        {"N": countries, "T": periods},
        lambda factor: {"eg_1": {(1, 4): 0.08 * factor}, "ea_1": {8: -0.05 * factor}},
        ("eg_1", "ea_1"),
        "y_1",
        large=countries > 10,
    )


def ea_pv17(checkout: Path) -> Case:
    return Case(
        "EA_PV17 236 x 600",
        checkout / EA_PV17,
        {},
        lambda factor: {"EA_eps_qe": 0.05 * np.arange(1, 9) * factor, "ea_ilag": {(1, 8): 1.0}},
        ("EA_eps_qe",),
        "ea_y",
        large=True,
    )


def drawn_shocks(model: md.Model, periods: int) -> np.ndarray:
    """One draw of the model's own shocks, with a row a period."""
    result = md.stochastic(model, 1, periods, method="first_order", variables=model.exogenous)
    return result.to_xarray().values[0]


def from_command_line(description: str | None, outside_models: bool = True) -> list[Case]:
    parser = argparse.ArgumentParser(description=description)
    parser.set_defaults(mmb=None)
    if outside_models:
        parser.add_argument("--mmb", type=Path, help="a checkout of IMFS-MMB/mmb-rep, for EA_PV17")
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    arguments = parser.parse_args()
    cases = [world(1, 200), world(5, 200), world(50, 280)]
    cases += [ea_pv17(arguments.mmb)] if arguments.mmb else []
    return [case for case in cases if arguments.only in case.name]
