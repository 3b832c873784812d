"""Following an equilibrium while its economy changes little by little into another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epiecon.hospitals.choice import Market
from epiecon.hospitals.clearing import Clearing
from epiecon.hospitals.equilibrium import SAME_EQUILIBRIUM, Equilibrium, converge, find_steady_state
from epiecon.hospitals.model import Subsidy
from epiecon.runs.errors import InputError

_LONGEST_STEP, _SHORTEST_STEP = 1 / 8, 1 / 64


class Branch(NamedTuple):
    state: Equilibrium
    jumps: list[float]
    """The shares of the change at which the branch ended, and patients tipped to another."""


def follow_branch(origin: Equilibrium, market: Market, max_steps: int) -> Branch:
    """A step stays on the branch if undoing it leads back. Otherwise it is halved."""
    old = origin.market
    if len(old.economy) != len(market.economy):
        raise InputError("The equilibrium given as `near` is of another number of cities.")
    unchanged = old.economy is market.economy and old.model == market.model
    if unchanged or not origin.converged or old.utility.shape != market.utility.shape:
        return Branch(find_steady_state(market, origin.patients, max_steps), [])
    state, done, step, jumps = origin, 0.0, _LONGEST_STEP, []
    while done < 1:
        share = min(done + step, 1)
        ahead = _moved(state, market if share == 1 else _blend(old, market, share), max_steps)
        back = _moved(ahead, state.market, max_steps, state) if ahead.converged else None
        if back is None or back.gap(state) > SAME_EQUILIBRIUM:
            if step > _SHORTEST_STEP:
                step /= 2
                continue
            jumps.append(share)
        state, done, step = ahead, share, min(2 * step, _LONGEST_STEP)
    return Branch(state, jumps)


def _moved(state: Equilibrium, market: Market, max_steps: int, *known: Equilibrium) -> Equilibrium:
    search = Clearing(market, state.patients, lingering=True)
    if market.has_options_of(state.market):
        search.hold((state.options, 1.0))
    return converge(search, state.values, max_steps, known)


@np.errstate(divide="ignore")
def _blend(old: Market, new: Market, share: float) -> Market:
    def mixed(first: Any, last: Any) -> np.ndarray:
        return first + share * np.subtract(last, first)

    numbers = {
        key: mixed(getattr(old.model, key), value).tolist()
        for key, value in new.model
        if isinstance(value, float | tuple)
    }
    before, after = old.economy, new.economy
    sizes: dict[str, Any] = {
        key: mixed(getattr(before, key), getattr(after, key))
        for key in ("population", "income", "beds")
    }
    # Nearness, unlike time, changes smoothly when a first road opens.
    hours = 1 / mixed(1 / (1 + before.hours), 1 / (1 + after.hours)) - 1
    subsidy = Subsidy(
        amount=float(mixed(before.subsidy.amount, after.subsidy.amount)),
        income_below=(after if after.subsidy.amount else before).subsidy.income_below,
    )
    economy = replace(after, **sizes, hours=hours, subsidy=subsidy)
    return Market(new.model.replace(**numbers), economy)
