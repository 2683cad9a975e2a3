"""A bootstrap of FRB/US in the R package bimets, which ships that model and its data."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.measure import run_process

ALGORITHMS = ("NEWTON", "GAUSS-SEIDEL")

# Only the stochastic simulation is timed, not the model's loading nor its add-factors.
_SCRIPT = """
library(bimets); data(LONGBASE); data(FRB__MODEL)
given <- commandArgs(TRUE); shocked <- readLines('shocked'); kept <- readLines('kept')
first <- c(2040, 1); last <- c(2045, 4); draws <- as.integer(given[3])
shocks <- array(readBin('shocks', 'double', file.size('shocks') / 8), c(length(shocked), 24, draws))
us <- LOAD_MODEL_DATA(LOAD_MODEL(modelText = FRB__MODEL, quietly = TRUE), LONGBASE, quietly = TRUE)
us$modelData$dfpdbt[[first, last]] <- 0; us$modelData$dfpsrp[[first, last]] <- 1
us <- SIMULATE(us, simType = 'RESCHECK', TSRANGE = c(first, last), ZeroErrorAC = TRUE,
               quietly = TRUE)
noise <- lapply(seq_along(shocked),
                function(at) list(TSRANGE = TRUE, TYPE = 'MATRIX', PARS = shocks[at, , ]))
spent <- system.time(us <- STOCHSIMULATE(
  us, simAlgo = given[1], simConvergence = as.numeric(given[2]), simIterLimit = 500,
  TSRANGE = c(first, last), StochStructure = setNames(noise, shocked), StochReplica = draws,
  ConstantAdjustment = us$ConstantAdjustmentRESCHECK, quietly = TRUE))
paths <- unlist(lapply(us$simulation_MM[kept], function(values) values[, -1]), use.names = FALSE)
writeBin(c(spent[['elapsed']], paths), 'result')
"""


def available() -> bool:
    command = ["Rscript", "-e", "library(bimets)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def bootstrap(
    algorithm: str, tol: float, shocked: Sequence[str], shocks: np.ndarray, kept: Sequence[str]
) -> tuple[float, np.ndarray]:
    """The seconds and the paths from 2040Q1 to 2045Q4. Arrays are by draw, date and name."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, lines in {"run.R": [_SCRIPT], "shocked": shocked, "kept": kept}.items():
            (folder / file).write_text("\n".join(lines) + "\n")
        shocks.tofile(folder / "shocks")
        run_process(["Rscript", "run.R", algorithm, str(100 * tol), str(len(shocks))], folder)
        result = np.fromfile(folder / "result")
    return result[0], result[1:].reshape(len(kept), *shocks.shape[:2]).transpose(1, 2, 0)
