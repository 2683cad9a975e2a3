"""A fit as a table: plain text, pandas, LaTeX and JSON."""

import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.fitting.covariance import COVARIANCES
from macrodiff.estimation.fitting.inference import intervals
from macrodiff.results.base import known
from macrodiff.results.text import for_json, format_table
from macrodiff.runtime.files import write_atomically
from macrodiff.status import Status

if TYPE_CHECKING:
    from macrodiff.estimation.fitting.fit import Fit

FORMAT = 1
LEAST_PVALUE = 0.001
"""Printed tables say only that a p-value is below this."""

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}",
}  # fmt: skip


def columns(fit: "Fit", level: float) -> dict[str, np.ndarray]:
    from scipy.special import ndtr

    estimates = known(fit._if_solved(fit._values), 1)
    errors = np.sqrt(known(fit._covariance(), 2).diagonal())
    usable = np.where(errors > 0, errors, np.nan)
    lower, upper = intervals(estimates, usable, level)
    middle = {"z": estimates / usable, "pvalue": 2 * ndtr(-abs(estimates / usable))}
    if fit._posterior:
        moments = [(x.mean, x.std) if x else (np.nan, np.nan) for x in fit._posterior.each()]
        middle = dict(zip(("prior_mean", "prior_std"), np.transpose(moments), strict=True))
    return {"estimate": estimates, "stderr": errors, **middle, "lower": lower, "upper": upper}


def summary(fit: "Fit", level: float) -> str:
    if not known(fit.converged, 0):
        return (
            f"The fit by {fit.likelihood.method} FAILED ({Status(int(fit.status)).name}) after "
            f"{fit.iterations} iterations. last_iterate has the values at which it stopped."
        )
    tails = [f"[{(1 - level) / 2:.4g}", f"{(1 + level) / 2:.4g}]"]
    values = np.column_stack(list(columns(fit, level).values()))
    titles = ["mode", "std err", "prior mean", "prior std", *tails]
    if not fit._posterior:
        values[:, 2:4], tiny = values[:, 2:4].round(3), values[:, 3] < LEAST_PVALUE
        values = values.astype(object)
        values[tiny, 3] = f"<{LEAST_PVALUE}"
        titles = ["estimate", "std err", "z", "P>|z|", *tails]
    table = format_table("", fit._layout.names.labels, titles, values, None, missing="-")
    head, *rows = table.splitlines()
    facts = [f"{title + ':':<16}{value}" for title, value in _facts(fit).items()]
    half = math.ceil(len(facts) / 2)
    left = max(map(len, facts[:half])) + 4
    top = [
        (a.ljust(left) + b).rstrip()
        for a, b in zip(facts[:half], [*facts[half:], ""], strict=False)
    ]
    width = max(map(len, [head, *top]))
    return "\n".join([*top, "=" * width, head, "-" * width, *rows, "=" * width, *_notes(fit)])


def to_latex(fit: "Fit", level: float) -> str:
    fit._estimates()
    titles = ["", "Estimate", "Std.\\ error", "$z$", "$p$"]
    forms = [".5g", ".4g", ".2f", ".3f", ".4g", ".4g"]
    if fit._posterior:
        titles[1:], forms[2:4] = ["Mode", titles[2], "Prior mean", "Prior std"], [".4g", ".4g"]
    lines = [r"\begin{tabular}{lrrrrrr}", r"\hline"]
    lines += [" & ".join(titles) + rf" & \multicolumn{{2}}{{c}}{{{100 * level:g}\% interval}} \\"]
    lines += [r"\hline"]
    for label, *row in zip(fit._layout.names.labels, *columns(fit, level).values(), strict=True):
        cells = list(map(_latex_number, row, forms))
        if not fit._posterior and row[3] < LEAST_PVALUE:
            cells[3] = f"$<{LEAST_PVALUE}$"
        lines.append(" & ".join([_escaped(label), *cells]) + r" \\")
    lines.append(r"\hline")
    facts = "; ".join(f"{title} {value}" for title, value in _facts(fit).items())
    for note in [f"{facts}.", *_notes(fit)]:
        lines.append(
            rf"\multicolumn{{7}}{{p{{0.8\linewidth}}}}{{\footnotesize {_escaped(note)}}} \\"
        )
    return "\n".join([*lines, r"\end{tabular}", ""])


def to_json(fit: "Fit") -> str:
    """Strict JSON: null stands for NaN."""
    labels, table = fit._layout.names.labels, columns(fit, 0.95)
    dates = fit.likelihood.dates
    contents = {
        "format": FORMAT,
        "method": fit.likelihood.method,
        "converged": bool(fit.converged),
        "loglik": fit.loglik,
        "params": dict(zip(labels, table["estimate"], strict=True)),
        "stderr": dict(zip(labels, table["stderr"], strict=True)),
        "covariance_type": fit._kind,
        "covariance": fit.covariance,
        "observations": fit.observations,
        "sample": None if dates is None else [str(dates[0]), str(dates[-1])],
        "aic": fit.aic,
        "bic": fit.bic,
        "iterations": fit.iterations,
        "fixed": _fixed(fit),
        "on_bound": fit.on_bound,
        "note": _own_note(fit),
        "warnings": fit.warnings,
        "extras": fit.extras if fit.converged else {},
    }
    if fit._posterior:
        contents["log_posterior"] = fit.log_posterior
        contents["log_marginal_density"] = fit.log_marginal_density
    return json.dumps(for_json(contents), allow_nan=False)


def saved(text: str, path: str | Path | None) -> str:
    if path is not None:
        try:
            write_atomically(Path(path), text.encode())
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    return text


def _facts(fit: "Fit") -> dict[str, str]:
    dates = fit.likelihood.dates
    facts = {"Method": fit.likelihood.method}
    if dates is not None:
        facts["Sample"] = f"{dates[0]} to {dates[-1]}"
    facts |= {"Observations": str(fit.observations), "Log-likelihood": f"{fit.loglik:.4f}"}
    if fit._posterior:
        laplace = f"{fit.log_marginal_density:.4f}"
        return facts | {"Log posterior": f"{fit.log_posterior:.4f}", "Log marginal": laplace}
    return facts | {"AIC": f"{fit.aic:.4f}", "BIC": f"{fit.bic:.4f}"}


def _notes(fit: "Fit") -> list[str]:
    notes = [f"Standard errors are from {COVARIANCES[fit._kind]}.", _own_note(fit)]
    if fit._posterior:
        notes.append(
            "This is the posterior mode. The intervals and the marginal density of the data are "
            "Laplace's approximation."
        )
        if np.isnan(fit.log_marginal_density):
            notes.append("That density needs a prior and a standard error for every parameter.")
    source, labels = np.array(fit._layout.source), np.array(fit._layout.names.labels)
    if _fixed(fit):
        notes.append(f"Fixed: {listing(_fixed(fit))}.")
    for at in np.flatnonzero(np.bincount(source[source >= 0]) > 1):
        notes.append(f"Held equal: {listing(labels[source == at])}.")
    if fit.on_bound:
        notes.append(
            f"On a bound, and so with no standard error: {listing(fit.on_bound, most=100)}. The "
            "other standard errors take that as known."
        )
    if len(fit.maxima) > 1:
        reached = int((np.asarray(fit.maxima) > fit.log_posterior - 1e-6).sum())
        notes.append(f"{reached} of {len(fit.maxima)} starts led to this maximum.")
    return [note for note in notes + fit.warnings if note]


def _own_note(fit: "Fit") -> str:
    unused = " The file's priors are not used: this is maximum likelihood."
    return fit.likelihood.note.replace(unused, "") if fit._posterior else fit.likelihood.note


def _fixed(fit: "Fit") -> list[str]:
    layout = fit._layout
    return [label for label, at in zip(layout.names.labels, layout.source, strict=True) if at < 0]


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^<>|\[\]*&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), text)


def _latex_number(value: float, form: str) -> str:
    if not np.isfinite(value):
        return "--"
    digits, _, power = format(value, form).partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
