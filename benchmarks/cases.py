"""The models that the benchmarks solve."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import macrodiff as md
from macrodiff.linear.shocks import shock_covariance

WORLD = Path(__file__).parent.parent / "models" / "world.mod"
EA_PV17 = "EA_PV17/EA_PV_rep/EA_PV17_rep.mod"
REAL = {
    "EA_QUEST3": "EA_QUEST3/EA_QUEST3_rep/EA_QUEST3_rep.mod",
    "US_PV15": "US_PV15/US_PV15_rep/US_PV15_rep.mod",
    "EAUS_NAWM08": "EAUS_NAWM08/EAUS_NAWM08_rep/EAUS_NAWM08_rep.mod",
    "EACZ_GEM03": "EACZ_GEM03/EACZ_GEM03_rep/EACZ_GEM03_rep.mod",
    "EA_PV16": "EA_PV16/EA_PV_rep/EA_PV16_rep.mod",
    "EA_PV17": EA_PV17,
}
"""The nonlinear models of over 100 equations in mmb-rep that Dynare runs without a .m file."""


class Case(NamedTuple):
    name: str
    file: Path
    defines: dict[str, Any]
    shocks: Callable[[Any], dict[str, Any]]
    """The file's own shocks, with those in `scaled` multiplied by a factor."""
    scaled: tuple[str, ...]
    output: str
    large: bool
    periods: int | None = None
    """If given, the file's commands make way for a solve with `shocks` over this horizon."""

    def text(self) -> str:
        # EA_QUEST3's E_TAXYN is negative. Neither we nor Dynare's quick modes have complex logs.
        text = self.file.read_text(encoding="latin-1")
        return text.replace("log(E_TAXYN)-log(E_TAXYN(-1))", "log(E_TAXYN/E_TAXYN(-1))")

    def load(self) -> md.Model:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, self.file.name)
            copy.write_text(self.text(), encoding="latin-1")
            return md.load(copy, defines=self.defines)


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
        lambda factor: {"EA_eps_qe": 0.05 * np.arange(1, 9) * factor, "ea_ilag": np.ones(8)},
        ("EA_eps_qe",),
        "ea_y",
        large=True,
    )


def real(checkout: Path, name: str) -> Case:
    """The file's own scenario. Without one, 200 periods, with all shocks in the first.

    Each is one standard deviation, but at most 0.01, since some files give theirs in per cent.
    """
    file = checkout / REAL[name]
    model = md.load(file)
    if name.startswith("EA_PV"):
        case = ea_pv17(checkout)._replace(file=file, periods=600)
    else:
        sizes = zip(model.exogenous, shock_covariance(model).diagonal() ** 0.5, strict=True)
        first = {shock: min(size, 0.01) for shock, size in sizes if size}

        def shocks(factor: float) -> dict[str, Any]:
            return {shock: [size * factor] for shock, size in first.items()}

        case = Case(name, file, {}, shocks, tuple(first), model.variables[0], True, 200)
    return case._replace(name=f"{name} {len(model.variables)} x {case.periods}")


def drawn_shocks(model: md.Model, periods: int) -> np.ndarray:
    """One draw of the model's own shocks, with a row a period."""
    result = md.stochastic(model, 1, periods, method="first_order", variables=model.exogenous)
    return result.to_xarray().values[0]


def from_command_line(
    description: str | None, outside_models: bool = True, real_models: bool = False
) -> list[Case]:
    parser = argparse.ArgumentParser(description=description)
    parser.set_defaults(mmb=None, real=False)
    if outside_models:
        parser.add_argument("--mmb", type=Path, help="a checkout of IMFS-MMB/mmb-rep, for EA_PV17")
    if real_models:
        parser.add_argument("--real", action="store_true", help="the large models of --mmb alone")
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    arguments = parser.parse_args()
    if arguments.real:
        if not arguments.mmb:
            parser.error("--real needs --mmb.")
        return [real(arguments.mmb, name) for name in REAL if arguments.only in name]
    cases = [world(1, 200), world(5, 200), world(50, 280)]
    cases += [ea_pv17(arguments.mmb)] if arguments.mmb else []
    return [case for case in cases if arguments.only in case.name]
