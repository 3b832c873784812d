"""A month of an economy as tables and headline numbers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epiecon.hospitals.checks import largest_residual
from epiecon.hospitals.equilibrium import Equilibrium
from epiecon.hospitals.survey import Found

MONTHS_A_YEAR = 12
SMALLEST_FLOW = 1e-9
_BY_CITY, _BY_INCOME, _BY_GROUP = (0, 2), (0, 1), (0,)


def totals(state: Equilibrium) -> dict[str, float]:
    sick = state.sick.sum()
    return {
        "patients": float(sick),
        "deaths_per_year": float(MONTHS_A_YEAR * state.deaths.sum()),
        "mortality": float(state.deaths.sum() / sick),
        "share_travelling": float(state.travellers.sum() / sick),
    }


def city_table(state: Equilibrium) -> pd.DataFrame:
    names = {"city": state.market.economy.cities, "patients": state.patients}
    return pd.DataFrame(names | _measures(state, _BY_CITY))


def income_table(state: Equilibrium) -> pd.DataFrame:
    productivity = state.market.incomes.productivity
    names = {"income_state": np.arange(len(productivity)) + 1, "productivity": productivity}
    return pd.DataFrame(names | _measures(state, _BY_INCOME))


def group_table(state: Equilibrium) -> pd.DataFrame:
    """Every city and income state."""
    economy = state.market.economy
    income = state.market.budgets.healthy
    cities, states = np.indices(income.shape).reshape(2, -1)
    names = {"city": economy.cities[cities], "income_state": states + 1, "income": income.ravel()}
    return pd.DataFrame(names | _measures(state, _BY_GROUP))


def flow_table(state: Equilibrium) -> pd.DataFrame:
    flows, cities = state.flows(state.sick), state.market.economy.cities
    origins, destinations = np.nonzero(flows >= SMALLEST_FLOW)
    patients = flows[origins, destinations]
    return pd.DataFrame(
        {
            "origin": cities[origins],
            "destination": cities[destinations],
            "patients": patients,
            "share": patients / flows.sum(axis=1)[origins],
        }
    )


def start_table(starts: Mapping[str, Equilibrium]) -> pd.DataFrame:
    first = next(iter(starts.values()))
    return pd.DataFrame(
        {"start": name, "converged": state.converged, "steps": state.steps}
        | {"gap_to_first": state.gap(first)}
        | totals(state)
        for name, state in starts.items()
    )


def equilibrium_tables(equilibria: Sequence[Found]) -> dict[str, pd.DataFrame]:
    numbered = dict(enumerate(equilibria, 1))
    overview = pd.DataFrame(
        {"equilibrium": number, "stable": not found.unstable_directions}
        | totals(found.state)
        | {
            "gap_to_first": found.state.gap(equilibria[0].state),
            "growth_rate": found.growth_rate,
            "unstable_directions": found.unstable_directions,
            "largest_residual": largest_residual(found.state),
            "found_by": found.route,
        }
        for number, found in numbered.items()
    )
    cities = {number: city_table(found.state) for number, found in numbered.items()}
    by_city = pd.concat(cities, names=["equilibrium"]).reset_index(0).reset_index(drop=True)
    return {"equilibria": overview, "equilibria_by_city": by_city}


def variance_parts(state: Equilibrium) -> dict[str, float]:
    """Equation (26), with the cross term that is left unless the weights factor."""
    sick = state.sick.sum(axis=0)
    weights, mortality = sick / sick.sum(), state.deaths.sum(axis=0) / sick
    deviation = mortality - (weights * mortality).sum()
    city, income = (np.average(deviation, axis, weights, keepdims=True) for axis in (1, 0))
    rest = deviation - city - income
    terms = {
        "total": deviation**2,
        "between_cities": city**2,
        "between_incomes": income**2,
        "interaction": rest**2,
        "cross_term": 2 * (city * income + (city + income) * rest),
    }
    return {name: float((weights * term).sum()) for name, term in terms.items()}


def _measures(state: Equilibrium, axes: tuple[int, ...]) -> dict[str, np.ndarray]:
    sick = state.sick.sum(axis=axes)
    residents = state.market.residents[None]
    measures = {
        "mortality": state.deaths.sum(axis=axes) / sick,
        "share_travelling": state.travellers.sum(axis=axes) / sick,
        "medical_access": (state.sick * state.log_access).sum(axis=axes) / sick,
        "sick_residents": sick,
        "deaths_per_year": MONTHS_A_YEAR * state.deaths.sum(axis=axes),
        "value_of_life": np.average(state.values[:1], axes, residents),
    }
    return {name: values.ravel() for name, values in measures.items()}
