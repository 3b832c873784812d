"""The checks of a run. Each recomputes an equation from the solution, apart from the solver."""

from collections.abc import Sequence

import numpy as np

from epiecon.households.grid.generator import expected_change
from epiecon.households.grid.outbreak import Outbreak
from epiecon.households.grid.shipped import on_grid
from epiecon.households.grid.stationary import TOP_SHARE_ALLOWED, Stationary, tail_share
from epiecon.households.grid.transition import Path
from epiecon.households.model import INFECTED
from epiecon.households.snapshot import Snapshot
from epiecon.runs.checks import Check, worst

_UNCONVERGED = "The solver stopped short. Try more grid.nodes."
_UNSETTLED = "The path is not an equilibrium. Try more transition.steps."


def stationary_checks(solution: Stationary, tolerance: float) -> list[Check]:
    """Each equation is checked on every grid that enters the result."""
    levels = [*solution.levels, solution.snapshot]
    errors = solution.grid_errors
    remedy = (
        "Raise grid.nodes, or set grid.extrapolate." if solution.plain else "Raise grid.max_nodes."
    )
    return [
        *worst(*map(equilibrium_checks, levels), map(bellman_check, levels)),
        top_check(solution.snapshot),
        Check(
            "grid_error",
            errors.max(),
            tolerance,
            "Largest relative error of a headline number, from four grids",
            f"The least certain number is {errors.idxmax()}. {remedy}",
        ),
    ]


def equilibrium_checks(snapshot: Snapshot, tolerance: float = 1e-7) -> list[Check]:
    """Of a stationary snapshot, whatever solver made its policy."""
    checks = [
        *on_grid(snapshot.setting.economy).gaps(snapshot),
        ("mass", mass_error(snapshot.mass), "The population against 1, and any negative mass"),
        (
            "forward_equation",
            _drift_of_mass(snapshot),
            "The change of the distribution, against the flows between states",
        ),
    ]
    return [
        Check(name, abs(gap), tolerance, meaning, _UNCONVERGED) for name, gap, meaning in checks
    ]


def bellman_check(snapshot: Snapshot) -> Check:
    setting, economy = snapshot.setting, on_grid(snapshot.setting.economy)
    payoff, in_goods = economy.payoff(snapshot)
    change = expected_change(setting, snapshot.policy, snapshot.value)
    residual = (
        payoff + setting.offset + change - economy.discount_rate * snapshot.value
    ) / in_goods
    meaning = "The HJB equation's residual, as a share of consumption, averaged over households"
    return Check("hjb_residual", snapshot.mean(np.abs(residual)), 1e-7, meaning, _UNCONVERGED)


def top_check(*snapshots: Snapshot) -> Check:
    return Check(
        "top_of_grid",
        np.max([tail_share(snapshot) for snapshot in snapshots]),
        TOP_SHARE_ALLOWED,
        "The share of wealth, or of another mean, that lies in the top tenth of the grid",
        f"Raise grid.max_wealth above {snapshots[0].setting.wealth[-1]:.4g}.",
    )


def outbreak_checks(solution: Outbreak, tolerance: float) -> list[Check]:
    path, errors = solution.path, solution.relative_errors
    ends = [each.transition.stationary for each in solution.paths]
    at_rest = worst(*map(equilibrium_checks, ends), map(bellman_check, ends))
    finer_grid = "grid.nodes" if solution.plain else "grid.nodes or grid.max_nodes"
    remedies = [
        ("grid_error", errors.grid, tolerance, "from four wealth grids", finer_grid),
        (
            "time_step_error",
            errors.time_step,
            tolerance,
            "from three time grids",
            "transition.steps",
        ),
        (
            "horizon",
            errors.horizon,
            tolerance / 10,
            "against a horizon twice as long",
            "transition.horizon_quarters",
        ),
    ]
    return [
        Check(
            "stationary_end",
            np.max([check.value for check in at_rest]),
            1e-7,
            "The worst equation of the stationary equilibrium in which the path ends",
            _UNCONVERGED,
        ),
        *worst(*map(path_checks, solution.paths)),
        top_check(path.snapshot(0), path.snapshot(len(path.masses) - 1)),
        *(
            Check(
                name,
                error.max(),
                limit,
                f"Largest relative error of a headline number or of daily infection, {source}",
                f"The least certain number is {error.idxmax()}. Raise {key}.",
            )
            for name, error, limit, source, key in remedies
        ),
    ]


def path_checks(path: Path, tolerance: float = 1e-5) -> list[Check]:
    """Of a path, whatever solver made its decisions; the worst over time."""
    transition, table = path.transition, path.table
    wealth, support = transition.stationary.setting.wealth, transition.scenario.support
    capital, shares = (path.masses.sum(axis=2) @ wealth), np.ones(len(wealth)) @ path.masses
    assets, contacts, goods = [], [], []
    for n, (economy, row) in enumerate(zip(transition.economies, table.itertuples(), strict=True)):
        labour = shares[n] @ economy.efficiency
        assets.append(capital[n] / labour / economy.capital_per_worker(row.r) - 1)
        contacts.append(max(shares[n, INFECTED], 0) * economy.contagion[INFECTED] - row.exposure)
        if stencil := transition.timeline.forward[n]:
            growth = np.dot(
                [stencil.now, -stencil.last, stencil.before], capital[[n, n - 1, n - 2]]
            )
            uses = (
                row.consumption + row.health_spending + economy.depreciation * capital[n] + growth
            )
            goods.append((uses - row.fiscal_spending) / economy.output(capital[n], labour) - 1)
    checks = [
        ("asset_market", assets, "Wealth per worker against the firm's demand"),
        (
            "exposure",
            np.divide(contacts, table["exposure"].max()),
            "The infectious contacts made against those expected, over the peak",
        ),
        ("goods_market", goods, "Output and support against their uses, with investment"),
        (
            "mass",
            [mass_error(mass) for mass in path.masses],
            "The population against 1, and any negative mass",
        ),
    ]
    if support and support.cap:
        excess = (table["fiscal_spending"] / support.cap - 1).clip(lower=0)
        checks.append(("fiscal_cap", excess, "Spending above the cap"))
    return [
        Check(name, np.abs(np.asarray(gaps)).max(), tolerance, meaning, _UNSETTLED)
        for name, gaps, meaning in checks
    ]


def combined(name: str, checks: Sequence[Check], subject: str) -> Check:
    """One check for several, in units of their tolerances."""
    last = max(checks, key=lambda check: (not check.passed, check.value / check.tolerance))
    meaning = f"The worst check of {subject}, over its tolerance"
    return Check(name, last.value / last.tolerance, 1.0, meaning, f"{last.name}: {last.advice}")


def mass_error(mass: np.ndarray) -> float:
    return float(abs(mass.sum() - 1) - mass.clip(max=0).sum())


def _drift_of_mass(snapshot: Snapshot) -> float:
    """The fastest change in the mass of one state below one level of wealth."""
    setting, policy, mass = snapshot.setting, snapshot.policy, snapshot.mass
    flows = policy.rates * snapshot.switching_mass
    states = np.eye(mass.shape[1])
    change = np.cumsum(flows @ (states[setting.links[:, 1]] - states[setting.links[:, 0]]), axis=0)
    crossing = (mass * policy.saving.clip(min=0))[:-1] + (mass * policy.saving.clip(max=0))[1:]
    change[:-1] -= crossing / np.diff(setting.wealth)[:, None]
    return float(np.abs(change).max() / (flows.sum() + setting.economy.discount_rate))
