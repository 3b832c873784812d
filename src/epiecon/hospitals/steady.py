"""The steady state as a checked result."""

from functools import partial

import numpy as np

from epiecon.hospitals import figures, tables
from epiecon.hospitals.checks import steady_state_checks, uniqueness_check
from epiecon.hospitals.choice import Market
from epiecon.hospitals.equilibrium import MAX_STEPS, Equilibrium, find_steady_state, home_patients
from epiecon.hospitals.model import HospitalChoice
from epiecon.hospitals.network import CityNetwork
from epiecon.runs.errors import InputError
from epiecon.runs.result import Result

STARTS = 4
_START_SPREAD = 0.5


def steady_state(
    model: HospitalChoice,
    economy: CityNetwork,
    *,
    near: Equilibrium | None = None,
    starts: int = STARTS,
    max_steps: int = MAX_STEPS,
    seed: int = 0,
) -> Result:
    """The equilibrium that is reached from no travel, or from the one given as `near`.

    The other starts serve only to find out whether there are more. `solution` is an `Equilibrium`.
    """
    market = Market(model, economy)
    guesses = _guesses(market, near, starts, seed)
    states = [find_steady_state(market, guess, max_steps) for guess in guesses.values()]
    state = states[0]
    checks = steady_state_checks(state, seed)
    unvalued = state.sick[:, state.values[0] < 0].sum() / state.sick.sum()
    notes = [*economy.notes, *_warnings(state, unvalued)]
    if len(states) > 1:
        checks.append(uniqueness_check(states))
    else:
        notes.append("With one start, it was not tested whether there are other equilibria.")
    drawings = {"cities": figures.cities, "incomes": figures.incomes}
    if economy.places is not None:
        drawings["map"] = figures.mortality_map
    return Result(
        title=f"Hospital choice in {len(economy):,} {'simulated ' * economy.simulated}cities",
        checks=checks,
        results={
            **tables.totals(state),
            "value_of_life": float(np.average(state.values[0], weights=market.residents)),
            "share_with_negative_value_of_life": float(unvalued),
            "variance": tables.variance_parts(state),
        },
        tables={
            "cities": tables.city_table(state),
            "incomes": tables.income_table(state),
            "groups": tables.group_table(state),
            "flows": tables.flow_table(state),
            "starts": tables.start_table(list(guesses), states),
        },
        figures={name: partial(draw, state) for name, draw in drawings.items()},
        notes=notes,
        solution=state,
    )


def _guesses(
    market: Market, near: Equilibrium | None, count: int, seed: int
) -> dict[str, np.ndarray]:
    home, beds = home_patients(market.model, market.economy), market.economy.beds
    guesses = {"no travel": home, "in proportion to beds": beds * home.sum() / beds.sum()}
    random = np.random.default_rng(seed)
    # Mirrored pairs push each city both ways, so that one that can tip is likely to.
    for pair in range(1, count // 2 + 1):
        push = np.exp(_START_SPREAD * random.standard_normal(len(home)))
        guesses |= {f"random {pair}": home * push, f"random {pair}, mirrored": home / push}
    chosen = dict(list(guesses.items())[: max(count, 1)])
    if near is None:
        return chosen
    if len(near.patients) != len(home):
        raise InputError("The equilibrium given as `near` is of another number of cities.")
    return {"given equilibrium": near.patients} | (chosen if count > 1 else {})


def _warnings(state: Equilibrium, unvalued: float) -> list[str]:
    market, notes = state.market, []
    if market.economy.simulated:
        notes.append("The cities and travel times are simulated. They describe no real place.")
    if (negative := (state.values[0] < 0).any(axis=1)).any():
        notes.append(
            f"The value of life is negative for {unvalued:.1%} of the sick, "
            f"in {negative.sum():,} of the cities (see groups.csv). "
            "Death is worth 0, so these patients prefer the deadlier hospital. A larger "
            "model.utility_constant, or a smaller data.income_unit, prevents that."
        )
    if (deadly := (state.outcomes.death > 0.5).any(axis=0)).any():
        notes.append(
            f"In {deadly.sum():,} of the cities, such as '{market.economy.cities[deadly][0]}', "
            "most patients of some severity die. The default outcomes were estimated on cities "
            "with thousands of beds, and extrapolate badly to small ones."
        )
    return notes
