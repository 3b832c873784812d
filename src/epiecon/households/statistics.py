"""Statistics of a `Snapshot`. Tables keep their keys in the index, so they can be extrapolated."""

import numpy as np
import pandas as pd

from epiecon.households.inequality import between_ranks, gini, lorenz, quantiles
from epiecon.households.model import (
    DAYS_PER_QUARTER,
    INFECTED,
    INFECTION,
    RECOVERY,
    SUSCEPTIBLE,
    HealthEconomy,
)
from epiecon.households.snapshot import Snapshot
from epiecon.households.wealth import interpolate
from epiecon.numerics.arrays import Floats

QUARTILES = {
    "all": (0, 1),
    "bottom": (0, 0.25),
    "second": (0.25, 0.5),
    "third": (0.5, 0.75),
    "top": (0.75, 1),
}
_THIRDS = {"low": (0, 0.25), "middle": (0.25, 0.75), "high": (0.75, 1)}


def headline(snapshot: Snapshot) -> dict[str, float]:
    setting, (capital, labour, _) = snapshot.setting, snapshot.supply
    numbers = {"r": setting.prices.r, "w": setting.prices.w, "capital": capital}
    if isinstance(setting.economy, HealthEconomy):
        numbers |= epidemic(snapshot)
    return numbers | {
        "wealth_gini": gini(setting.wealth, snapshot.marginal),
        "income_gini": gini(setting.income.T, snapshot.mass.T),
        "income": snapshot.mean(setting.income),
        "consumption": snapshot.mean(snapshot.policy.consumption),
        "labour": labour,
        "output": setting.economy.output(capital, labour),
    }


def epidemic(snapshot: Snapshot) -> dict[str, float]:
    """Health shares, reproduction numbers (the thesis's equation 28) and mean spending."""
    economy, policy = snapshot.setting.economy, snapshot.policy
    at_risk, ill = _among(snapshot, SUSCEPTIBLE), _among(snapshot, INFECTED)
    contact = at_risk @ economy.switches(1.0)[INFECTION].rate(policy.spending[:, INFECTION])
    r0 = contact * economy.contagion[INFECTED] / (ill @ policy.rates[:, RECOVERY])
    susceptible, infected, recovered = snapshot.shares
    return {
        "susceptible": susceptible,
        "infected": infected,
        "recovered": recovered,
        "r0": r0,
        "rt": r0 * susceptible,
        "exposure": snapshot.setting.prices.exposure,
        "infections_per_day": susceptible * at_risk @ policy.rates[:, INFECTION] / DAYS_PER_QUARTER,
        "prevention": at_risk @ policy.spending[:, INFECTION],
        "treatment": ill @ policy.spending[:, RECOVERY],
    }


def durations(snapshot: Snapshot) -> pd.DataFrame:
    """Days until each switch at today's rate: the mean and median among those who await it."""
    rows = {}
    for switch, name in enumerate(("infection", "recovery", "loss of immunity")):
        weights = _among(snapshot, switch)
        with np.errstate(divide="ignore", invalid="ignore"):
            days = DAYS_PER_QUARTER / snapshot.policy.rates[:, switch]
            rows[name] = (weights @ days, float(quantiles(days, weights, 0.5)))
    return pd.DataFrame(rows.values(), pd.Index(rows, name="event"), ["mean_days", "median_days"])


def controls(snapshot: Snapshot) -> dict[str, Floats]:
    """Value, controls and saving, each by node and state."""
    policy = snapshot.policy
    tables = {"value": snapshot.value, "c": policy.consumption}
    if isinstance(snapshot.setting.economy, HealthEconomy):
        tables["prevention"] = policy.spending * (np.arange(3) == INFECTION)
        tables["treatment"] = policy.spending * (np.arange(3) == RECOVERY)
    return tables | {"saving": policy.saving}


def policy_table(snapshot: Snapshot, wealth: Floats) -> pd.DataFrame:
    """The controls at these levels of wealth, in every state."""
    grid = snapshot.setting.wealth
    columns = {
        name: interpolate(grid, table, wealth).ravel() for name, table in controls(snapshot).items()
    }
    return pd.DataFrame(columns, _by_wealth_and_state(snapshot, wealth))


def distribution_table(snapshot: Snapshot, wealth: Floats) -> pd.DataFrame:
    """The share of all households in each state with wealth up to a, and since the row before."""
    grid = snapshot.setting.wealth
    up_to = interpolate(grid, np.cumsum(snapshot.mass, axis=0), wealth)
    columns = {"share": np.diff(up_to, axis=0, prepend=0).ravel(), "cumulative": up_to.ravel()}
    return pd.DataFrame(columns, _by_wealth_and_state(snapshot, wealth))


def lorenz_table(snapshot: Snapshot) -> pd.DataFrame:
    people = pd.Index(np.arange(101) / 100, name="population_share")
    wealth = lorenz(snapshot.setting.wealth, snapshot.marginal)
    income = lorenz(snapshot.setting.income.T, snapshot.mass.T)
    shares = {
        "wealth_share": np.interp(people, *wealth),
        "income_share": np.interp(people, *income),
    }
    return pd.DataFrame(shares, people)


def by_quartile(snapshot: Snapshot, extra: dict[str, Floats] | None = None) -> pd.DataFrame:
    """Means in each quarter of the wealth distribution; spending is among those who can buy it."""
    setting, policy = snapshot.setting, snapshot.policy
    wealth = setting.wealth[:, None]
    quantities = {"wealth": wealth, "income": setting.income, "consumption": policy.consumption}
    rows = {}
    for name, ranks in QUARTILES.items():
        mass = snapshot.mass * between_ranks(setting.wealth, snapshot.marginal, *ranks)[:, None]
        row = {"wealth_share": (mass * wealth).sum() / snapshot.supply.capital}
        mass = mass / mass.sum()
        row |= {key: (mass * values).sum() for key, values in (quantities | (extra or {})).items()}
        if isinstance(setting.economy, HealthEconomy):
            health = epidemic(Snapshot(setting, snapshot.value, policy, mass))
            row |= {key: health[key] for key in ("infected", "prevention", "treatment")}
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("wealth_quartile")


def income_by_wealth(snapshot: Snapshot) -> pd.DataFrame:
    """How each income group divides by wealth group and state; groups split at the quartiles."""
    setting = snapshot.setting
    rows: dict[tuple[str, str], Floats] = {}
    wealth = {k: between_ranks(setting.wealth, snapshot.marginal, *r) for k, r in _THIRDS.items()}
    for income_group, ranks in _THIRDS.items():
        mass = snapshot.mass * between_ranks(setting.income.T, snapshot.mass.T, *ranks).T
        rows |= {(income_group, group): part @ mass / mass.sum() for group, part in wealth.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["income", "wealth"])
    return pd.DataFrame(rows.values(), index, setting.economy.states)


def state_column(snapshot: Snapshot) -> str:
    return "health" if isinstance(snapshot.setting.economy, HealthEconomy) else "state"


def _among(snapshot: Snapshot, state: int) -> Floats:
    """The wealth distribution in one state; that of everyone if the state is empty."""
    weights = snapshot.mass[:, state].clip(min=0) + 1e-12 * snapshot.marginal.clip(min=0)
    return weights / weights.sum()


def _by_wealth_and_state(snapshot: Snapshot, wealth: Floats) -> pd.MultiIndex:
    levels = [wealth, snapshot.setting.economy.states]
    return pd.MultiIndex.from_product(levels, names=["a", state_column(snapshot)])
