"""Checks of an equilibrium, from explicit bilateral flows rather than the solver's products."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from epiecon.numerics.packing import pack, unpack
from epiecon.runs.checks import Check
from epiecon.trade.markets.equilibrium import Equilibrium, adjust_state, gathering_cause, state_of

TOLERANCE = 1e-8
_NUDGE = 1e-4
_PRECISIONS = 1e-4, 1e-6
"""Of the growth of a nudge. The finer serves where the rougher leaves the verdict in doubt."""
_NEGLIGIBLE = 1e-6
"""A market smaller than this share of its region's wages is measured against that share."""
_EMPTIED = 0.1
"""A region that keeps less than this share of its workers counts as emptied."""

_MEANINGS = {
    "price_indices": "Largest gap between 1 and the sum of a buyer's trade shares.",
    "goods_markets": "Largest relative gap between a sector's sales and the orders that it gets.",
    "labour_markets": "Largest relative gap between a region's wage bill and its labour demand.",
    "trade_balances": "Largest unfinanced deficit of a region, relative to its trade.",
    "walras_law": "World income less the value of final output, relative to world income.",
    "equal_utility": "Range of log utility among the regions between which workers move.",
}


def equilibrium_checks(equilibrium: Equilibrium) -> list[Check]:
    advice = "Look for a region whose surplus exceeds its income, or that hardly trades."
    errors = _errors(equilibrium).items()
    return [Check(name, error, TOLERANCE, _MEANINGS[name], advice) for name, error in errors]


def gathering_checks(equilibrium: Equilibrium, names: Sequence[str]) -> list[Check]:
    """Markets also clear in equilibria that a nudge destroys, and where all live in one city."""
    economy = equilibrium.economy
    if economy.log_amenity is None:
        return [stability_check(equilibrium)] if economy.scale_elasticity else []
    return [stability_check(equilibrium), *concentration_checks(equilibrium, names)]


def concentration_checks(equilibrium: Equilibrium, names: Sequence[str]) -> list[Check]:
    """Where the workers of the named regions live, against where the data have them."""
    economy = equilibrium.economy
    observed, found = (
        workers[: len(names)] / workers[: len(names)].sum()
        for workers in (economy.workers, equilibrium.workers)
    )
    drawn = (found - observed) / (1 - observed)
    emptied, magnet = found < _EMPTIED * observed, drawn.argmax()
    advice = (
        f"{names[magnet]} holds {found[magnet]:.1%} of all workers, against "
        f"{observed[magnet]:.1%} in the data, and {emptied.sum():,} of {len(names):,} regions "
        f"lose nine tenths of theirs. {gathering_cause(economy)}"
    )
    to_one = "Largest share of the other regions' workers that one region has drawn."
    from_many = "Share of the data's workers whose regions lose nine tenths of their people."
    return [
        Check("concentration", drawn.max(), 1 / 2, to_one, advice),
        Check("emptied_regions", observed @ emptied, 2 / 3, from_many, advice),
    ]


def stability_check(equilibrium: Equilibrium) -> Check:
    """The solver finds unstable equilibria too, since it extrapolates."""
    economy = equilibrium.economy
    state = state_of(equilibrium, economy)
    point = pack(state)

    def response(nudge: np.ndarray) -> np.ndarray:
        up, down = (unpack(point + step * nudge, state) for step in (_NUDGE, -_NUDGE))
        return (pack(adjust_state(economy, up)) - pack(adjust_state(economy, down))) / (2 * _NUDGE)

    jacobian = LinearOperator((point.size,) * 2, response, dtype=float)
    first = np.random.default_rng(0).normal(size=point.size)
    try:
        for precision in _PRECISIONS:
            found, _ = eigs(jacobian, 1, which="LR", v0=first, ncv=40, tol=precision, maxiter=100)
            growth = found[0].real
            if abs(growth - 1) > 10 * precision:
                break
    except ArpackNoConvergence:
        growth = np.nan
    meaning = "Largest factor by which a nudge grows in a round of adjustment."
    advice = f"The least disturbance would lead elsewhere. {gathering_cause(economy)}"
    if np.isnan(growth):
        advice = "It could not be measured, as happens when groups of regions hardly trade."
    return Check("stability", growth, 1, meaning, advice)


def _errors(equilibrium: Equilibrium) -> dict[str, float]:
    economy, technology = equilibrium.economy, equilibrium.economy.technology
    wage_bill, sales = equilibrium.wage_bill, equilibrium.sales
    inputs = technology.input_demand(sales)
    spending = technology.consumption_share * equilibrium.income[:, None] + inputs

    share_sums, orders = np.empty_like(sales), np.empty_like(sales)
    revenue, exports, imports = np.zeros((3, len(sales)))
    for sector, elasticity in enumerate(economy.trade_elasticity):
        weights, tariffs = economy.access.matrices(sector)
        relative_cost = equilibrium.log_cost[:, [sector]] - equilibrium.log_price[:, sector]
        shares = weights * np.exp(-elasticity * relative_cost)
        flows = shares * (spending[:, sector] / (1 + tariffs))
        share_sums[:, sector], orders[:, sector] = shares.sum(axis=0), flows.sum(axis=1)
        revenue += (flows * tariffs).sum(axis=0)
        np.fill_diagonal(flows, 0)
        exports += flows.sum(axis=1)
        imports += flows.sum(axis=0)

    market_size = np.maximum(sales, _NEGLIGIBLE * wage_bill[:, None])
    world_income = (wage_bill + revenue + economy.deficit).sum()
    final_output = (orders - inputs).sum() + revenue.sum()
    errors = {
        "price_indices": np.abs(share_sums - 1).max(),
        "goods_markets": np.abs((orders - sales) / market_size).max(),
        "labour_markets": np.abs(technology.wage_bill(orders) / wage_bill - 1).max(),
        "trade_balances": np.abs((imports - exports - economy.deficit) / (imports + exports)).max(),
        "walras_law": abs(final_output / world_income - 1),
    }
    if economy.log_amenity is not None:
        utility = economy.log_amenity + equilibrium.log_real_wage[: len(economy.log_amenity)]
        errors["equal_utility"] = np.ptp(utility)
    return errors
