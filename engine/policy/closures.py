"""Fiscal and monetary rules that swap into a model, after McAdam and McKibbin, chapters 10 and 12
of Hughes Hallett and McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer.

A quantity is a name, or a function of (y, x, p) written like a model's equation.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.model.arguments import one_of
from macrodiff.model.model import Model
from macrodiff.policy.closures_draft import Baseline, Quantity, RuleDraft
from macrodiff.runtime.staging import detached, is_concrete

BRYANT_AND_LONG = 0.04
"""Both coefficients of the debt target in chapter 12, for annual data."""


def feedback_rule(
    model: Model,
    instrument: str,
    variable: str | Quantity,
    *,
    target: Any = None,
    proportional: Any = None,
    integral: Any = None,
    derivative: Any = None,
    equation: str | int | None = None,
    throw: bool = True,
) -> Model:
    """A variant in which an instrument responds to the gap of a variable above its target.

    The instrument is its baseline, plus `proportional` times the gap, `integral` times the sum of
    all gaps so far, and `derivative` times the gap's change. With no coefficient, it does whatever
    keeps the gap at zero.

    Args:
        instrument: A variable, whose equation is replaced. Or a series `g`, which gives way to the
            new variable `g_rule` and stays as its baseline.
        target: By default the present steady state or growth path. It becomes a series.
        equation: The name or number of the instrument's equation, where that is not evident.
        throw: Raise `SolveError` unless the variant has a unique stable solution.
    """
    rule = RuleDraft(model, instrument, equation, "instrument")
    terms = {"proportional": proportional, "integral": integral, "derivative": derivative}
    return _steered(rule, rule.quantity(variable, "variable"), "variable", target, terms, throw)


def fiscal_closure(
    model: Model,
    kind: str,
    *,
    tax: str,
    debt: str | Quantity,
    interest_rate: str | Quantity | None = None,
    target: Any = None,
    proportional: Any = None,
    integral: Any = None,
    equation: str | int | None = None,
    throw: bool = True,
) -> Model:
    """A variant in which taxes keep the government solvent. See also `feedback_rule`.

    Args:
        kind: With "incremental_interest", taxes pay any interest above the baseline's. With
            "debt_target", they change by `integral` times the gap in debt plus `proportional` times
            its change; both are 0.04 by default. With "strict", debt is always at its target.
        tax: The instrument. For incremental interest it is in the units of the interest bill.
        debt: At the end of the period.
        interest_rate: The net rate that is paid in this period on the debt of the last. Only
            incremental interest uses it.
    """
    kind = one_of(kind, "fiscal closure", ("incremental_interest", "debt_target", "strict"))
    rule = RuleDraft(model, tax, equation, "tax")
    stock, terms = rule.quantity(debt, "debt"), {"proportional": proportional, "integral": integral}
    if kind == "debt_target":
        terms = {name: BRYANT_AND_LONG if v is None else v for name, v in terms.items()}
        return _steered(rule, stock, "debt", target, terms, throw)
    if kind == "strict":
        _refuse(kind, **terms)
        return _steered(rule, stock, "debt", target, {}, throw)
    _refuse(kind, target=target, **terms)
    rate, owed = rule.quantity(interest_rate, "interest_rate"), rule.before(stock)

    def bill(*views: Any) -> Any:
        return rate(*views) * owed(*views)

    usual, base = rule.series("interest", rule.baseline(bill, "the interest bill")), rule.base()
    return rule.finish(lambda *v: rule.new(*v) - base(*v) - (bill(*v) - usual(*v)), throw)


def monetary_closure(
    model: Model,
    kind: str,
    *,
    interest_rate: str,
    inflation: str | Quantity | None = None,
    price: str | Quantity | None = None,
    output: str | Quantity | None = None,
    money: str | Quantity | None = None,
    real_money: str | Quantity | None = None,
    logs: bool = False,
    feedback: Any = None,
    target: Any = None,
    equation: str | int | None = None,
    throw: bool = True,
) -> Model:
    """A variant in which the interest rate holds a nominal anchor. See also `feedback_rule`.

    Args:
        kind: "inflation"; "nominal_income", which needs `output`; or "money", which needs `money`
            or `real_money`. Quantities that the kind does not need are ignored.
        inflation, price: Either serves. Without `price`, a new variable adds up the inflation above
            the baseline's, as the log of a price level that starts at one.
        logs: Whether price, output and money are already in logs. Their gaps are always in logs.
        feedback: The rise in the rate for a unit gap. By default the target is met exactly.
    """
    kind = one_of(kind, "monetary closure", ("money", "nominal_income", "inflation"))
    rule = RuleDraft(model, interest_rate, equation, "interest_rate")
    terms = {"proportional": feedback}
    if kind == "money" and (money is None) == (real_money is None):
        raise InputError("A money target needs one of money and real_money.")
    if kind == "money" and money is not None:
        return _steered(rule, rule.quantity(money, kind), kind, target, terms, throw, not logs)
    if price is None and inflation is None:
        raise InputError(f"The closure {kind!r} needs inflation or price.")
    if kind == "inflation" and inflation is not None:
        return _steered(rule, rule.quantity(inflation, kind), kind, target, terms, throw)
    if kind == "inflation":
        level = rule.quantity(price, "price")
        rise = rule.change(level if logs else lambda *v: jnp.log(level(*v)))
        return _steered(rule, rise, kind, target, terms, throw)
    what = "real_money" if kind == "money" else "output"
    real = rule.quantity(real_money if kind == "money" else output, what)
    if price is not None:
        prices, usual = rule.quantity(price, "price"), None
    else:
        rise, usual = rule.quantity(inflation, "inflation"), rule.baseline(real, what, target)
        normal = rule.coefficient("inflation", rule.baseline(rise, "inflation").level)
        total = rule.total("price", lambda *v: rise(*v) - normal(*v))
        prices = total if logs else lambda *v: jnp.exp(total(*v))

    def nominal(*v: Any) -> Any:
        return real(*v) + prices(*v) if logs else real(*v) * prices(*v)

    return _steered(rule, nominal, what, usual or target, terms, throw, not logs)


def _steered(
    rule: RuleDraft,
    quantity: Quantity,
    what: str,
    target: Any,
    terms: dict[str, Any],
    throw: bool,
    take_logs: bool = False,
) -> Model:
    path = target if isinstance(target, Baseline) else rule.baseline(quantity, what, target)
    if take_logs and is_concrete(detached(path)) and np.min(detached(path.level)) < 1e-12:
        raise InputError(f"The target for {what} is not positive. If it is in logs, say logs=True.")
    wanted = rule.series("target", path)

    def gap(*v: Any) -> Any:
        return jnp.log(quantity(*v) / wanted(*v)) if take_logs else quantity(*v) - wanted(*v)

    gains = {name: rule.coefficient(name, v) for name, v in terms.items() if v is not None}
    if not gains:
        return rule.finish(gap, throw)
    error, move = rule.detrended("target", gap, None if take_logs else path.rate), rule.move()
    responses = {"proportional": error, "derivative": rule.change(error)}

    def rest(*v: Any) -> Any:
        return move(*v) - sum(gains[n](*v) * responses[n](*v) for n in responses if n in gains)

    if "integral" not in gains:
        return rule.finish(rest, throw)
    return rule.finish(lambda *v: rule.change(rest)(*v) - gains["integral"](*v) * error(*v), throw)


def _refuse(kind: str, **arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"The closure {kind!r} has no use for {listing(given)}.")
