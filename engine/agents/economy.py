"""One period of an economy of enterprises that trade on credit, which they need not repay.

In a matrix, the row is the buyer and the column the seller. The households are the last buyer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.agents.endorsements import Endorsements
from macrodiff.runtime.staging import Array

SECTORS = ("corn", "iron", "spades")
_INPUTS = np.array([2, -1, 1])  # Corn needs spades, spades need iron, and iron only labour.
PLAN, PRICE, WAGE, STAFFING, COVER, PAYING = range(6)
"""The controls. Staffing and cover scale the labour and inputs that the plan needs."""
_RULES = 12  # For each goal, sales or cash: a rise in each control, and then a fall.
_CYCLES = 2  # Rounds of orders and deliveries in a period.


class Params(NamedTuple):
    """All are assumed, and lie between 0 and 1."""

    input_share: Array = 0.3  # Inputs for a unit of corn or spades. Labour is the rest.
    spare_labour: Array = 0.1  # The labour force, over employment at the start.
    spending: Array = 0.9  # The share of their cash that households try to spend.
    spoilage: Array = 0.1  # The share of unsold output that is lost in a period.
    credit: Array = 1.0  # The share of a shortfall in the wage bill that new money covers.
    step: Array = 0.05  # A change in the log of a control.
    memory: Array = 0.7  # The weight of the past in a partner's record.
    conjecture: Array = 0.5  # The chance of a new rule, for each goal in a period.
    imitation: Array = 0.5  # The chance that it copies a partner, and is not random.


class State(NamedTuple):
    controls: Array
    rules: Endorsements  # By enterprise and goal.
    goals: Array  # Last period's sales and cash.
    employed: Array
    stock: Array
    inputs: Array
    cash: Array  # Of all buyers.
    debt: Array
    supplied: Array  # The buyer's record of how far the seller fills orders.
    paid: Array  # The seller's record of how far the buyer pays.


def initial_state(p: Params, firms: int, key: Array) -> State:
    """Supply meets demand, prices and wages are 1 and cover costs, and rules are random."""
    plan, count = _balanced_output(p, firms), 3 * firms
    savings, needs = firms * (1 / p.spending - 1), _needs(p, firms)
    rules = Endorsements(jax.random.bernoulli(key, 0.25, (count, 2, _RULES)))
    return State(
        controls=jnp.ones((count, 6)).at[:, PLAN].set(plan),
        rules=rules,
        goals=jnp.column_stack([plan, plan]),
        employed=(1 - needs) * plan,
        stock=jnp.zeros(count),
        inputs=needs * plan,
        cash=jnp.append(plan, savings),
        debt=jnp.zeros((count, count)),
        supplied=jnp.ones((count + 1, count)),
        paid=jnp.ones((count + 1, count)),
    )


def advance(p: Params, old: State, key: Array) -> tuple[State, dict[str, Array]]:
    """Decide, hire, produce, trade, pay and learn. Also gives the period's totals."""
    firms, (choosing, queueing, guessing) = len(old.stock) // 3, jax.random.split(key, 3)
    used, moves = _decisions(old.rules, choosing)
    controls = old.controls * jnp.exp(p.step * moves)
    controls = controls.at[:, PAYING].min(1.0)
    plan, price, wage, staffing, cover, paying = controls.T

    needs = _needs(p, firms)
    bill = wage * staffing * (1 - needs) * plan
    offers = (bill - (1 - p.credit) * jnp.maximum(bill - old.cash[:-1], 0)) / wage
    force = (1 + p.spare_labour) * (1 - needs) @ _balanced_output(p, firms)
    employed = _served(offers[:, None], wage[:, None], force, queueing)[:, 0]
    wages = wage * employed
    credit = jnp.maximum(wages - old.cash[:-1], 0)
    cash, purse = old.cash[:-1] + credit - wages, old.cash[-1] + wages.sum()
    equipped = jnp.where(needs > 0, _ratio(old.inputs, needs), plan)
    output = jnp.minimum(plan, jnp.minimum(employed / (1 - needs), equipped))
    inputs = jnp.maximum(old.inputs - needs * output, 0)

    wanted = jnp.append(jnp.maximum(cover * needs * plan - inputs, 0), p.spending * purse)
    ordered, bought = _trade(
        old, wanted, old.stock + output, price, jax.random.fold_in(queueing, 1)
    )
    sales, spent = bought.sum(axis=0), bought[-1] * price
    unsold = jnp.maximum(old.stock + output - sales, 0)
    cash, owed = cash + spent, old.debt + bought[:-1] * price
    payments = owed * (paying * jnp.minimum(_ratio(cash, owed.sum(axis=1)), 1))[:, None]
    cash = jnp.maximum(cash - payments.sum(axis=1), 0) + payments.sum(axis=0)

    def recorded(record: Array, done: Array, due: Array) -> Array:
        return jnp.where(
            due > 1e-12, p.memory * record + (1 - p.memory) * _ratio(done, due), record
        )

    goals = jnp.column_stack([sales, cash])
    new = State(
        controls=controls,
        rules=old.rules.endorse(used, (goals > old.goals + 1e-12)[..., None]),
        goals=goals,
        employed=employed,
        stock=(1 - p.spoilage) * unsold,
        inputs=inputs + bought[:-1].sum(axis=1),
        cash=jnp.append(cash, purse - spent.sum()),
        debt=owed - payments,
        supplied=recorded(old.supplied, bought, ordered),
        paid=old.paid.at[:-1].set(recorded(old.paid[:-1], payments, owed)),
    )
    goods = {"output": output, "sales": sales, "spoilt": p.spoilage * unsold, "stocks": new.stock}
    totals = {name: values.reshape(3, firms).sum(axis=1) for name, values in goods.items()} | {
        "price_index": jnp.where(sales.sum() > 0, _ratio(sales @ price, sales.sum()), price.mean()),
        "employment": employed.sum(),
        "invoices": (bought[:-1] * price).sum(),
        "payments": payments.sum(),
        "arrears": new.debt.sum(),
        "credit": credit.sum(),
        "money": new.cash.sum(),
    }
    return new._replace(rules=new.rules.adopt(_conjectures(p, old, new, guessing))), totals


def _balanced_output(p: Params, firms: int) -> Array:
    return jnp.repeat(jnp.array([1.0, p.input_share**2, p.input_share]), firms)


def _needs(p: Params, firms: int) -> Array:
    return p.input_share * np.repeat(_INPUTS >= 0, firms)


def _supplies(firms: int) -> np.ndarray:
    """Whether the seller makes what the buyer needs."""
    return np.append(np.repeat(_INPUTS, firms), 0)[:, None] == np.repeat(np.arange(3), firms)


def _ratio(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole > 0, whole, 1.0)


def _decisions(rules: Endorsements, key: Array) -> tuple[Array, Array]:
    """The rules used, and each control's move. Of two opposed rules, the more trusted decides."""
    chosen = rules.choose(key)
    trust = (chosen * rules.values).sum(axis=1)
    moves = jnp.sign(trust[:, :6] - trust[:, 6:])
    return chosen & jnp.hstack([moves > 0, moves < 0])[:, None], moves


def _served(claims: Array, merit: Array, supply: Array, key: Array) -> Array:
    """Each column's supply goes to the claims in order of merit. Ties are broken at random."""
    merit = merit * (1 + 1e-9 * jax.random.uniform(key, merit.shape))
    order = jnp.argsort(-merit, axis=0)
    queue = jnp.take_along_axis(claims, order, axis=0)
    served = jnp.clip(supply - (queue.cumsum(axis=0) - queue), 0, queue)
    return jnp.take_along_axis(served, jnp.argsort(order, axis=0), axis=0)


def _trade(
    old: State, wanted: Array, stock: Array, price: Array, key: Array
) -> tuple[Array, Array]:
    """All orders and deliveries. Enterprises want goods, and households want to spend a sum."""
    reliable = _supplies(len(stock) // 3) * (old.supplied + 1e-3)  # No seller is given up for good.
    cost = jnp.ones_like(reliable).at[-1].set(price)
    ordered = bought = jnp.zeros_like(reliable)
    for _ in range(_CYCLES):
        left = jnp.maximum(wanted - (bought * cost).sum(axis=1), 0)
        orders = _ratio(left, reliable.sum(axis=1))[:, None] * reliable / cost
        bought += _served(orders, old.paid + 1e-3, stock - bought.sum(axis=0), key)
        ordered += orders
    return ordered, bought


def _conjectures(p: Params, old: State, new: State, key: Array) -> Array:
    """A random rule, or that the best partner's move in price or employment serves the goal."""
    count, keys = len(new.stock), jax.random.split(key, 5)
    trades = _supplies(count // 3)[:-1]
    esteem = jnp.maximum(trades * (1 + new.supplied[:-1]), (trades * (1 + new.paid[:-1])).T)
    best = jnp.argmax(esteem + 1e-9 * jax.random.uniform(keys[0], esteem.shape), axis=1)
    forms, copies, on_price = (
        jax.random.bernoulli(one, chance, (count, 2))
        for one, chance in zip(keys[1:4], (p.conjecture, p.imitation, 0.5), strict=True)
    )
    repriced = (new.controls - old.controls)[best, PRICE, None]
    change = jnp.where(on_price, repriced, (new.employed - old.employed)[best, None])
    copied = jnp.where(on_price, PRICE, STAFFING) + 6 * (change < 0)
    rule = jnp.where(copies, copied, jax.random.randint(keys[4], (count, 2), 0, _RULES))
    forms &= ~copies | (abs(change) > 1e-12)
    return forms[..., None] & (rule[..., None] == np.arange(_RULES))
