"""The values that a calibrated economy must reproduce, made consistent with one another.

Money is in units of the country's GDP. With foreign trade, the rest of the world is the last row.
"""

from dataclasses import dataclass

import numpy as np

from epiecon.trade.country import Country
from epiecon.trade.model import RoadParameters, Technology
from epiecon.trade.naming import refuse


@dataclass(frozen=True)
class Accounts:
    gdp: float
    """In the money of the user's tables."""
    technology: Technology
    workers: np.ndarray
    exports: np.ndarray
    imports: np.ndarray
    sector_sales: np.ndarray
    """The national totals that the input-output table and foreign trade call for."""
    world_sales: np.ndarray
    """Of the rest of the world: one row, or none."""
    sales: np.ndarray | None
    """Of the country's regions by sector, if they specialize."""
    size: np.ndarray
    """Otherwise, each region's share of Σ size_weight × sales is matched."""
    size_weight: np.ndarray

    def with_world(self, wage_bill: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Wage bills and deficits of all regions; the country's deficit is shared like its GDP."""
        deficit = self.imports.sum() - self.exports.sum()
        world = self.technology.wage_bill(self.world_sales)
        deficits = np.append(deficit * wage_bill, np.full_like(world, -deficit))
        return np.append(wage_bill, world), deficits


def balance_accounts(country: Country, model: RoadParameters) -> Accounts:
    sectors, gdp, is_open = country.sectors, _gdp(country), country.is_open(model)
    technology = sectors.technology
    if not model.intermediate_inputs:
        labour_only = np.ones_like(technology.labour_share), 0 * technology.input_share
        technology = Technology(*labour_only, technology.consumption_share)
    exports, imports = is_open * sectors.exports / gdp, is_open * sectors.imports / gdp
    totals = _national_sales(technology, 1.0, exports - imports)
    world = _national_sales(technology, model.world_gdp_ratio, imports - exports)
    if is_open:
        _require_room_for_trade(country, totals, world, exports, imports)

    workers = country.regions["workers"].to_numpy() / country.regions["workers"].sum()
    if country.sales is None:
        sales, size, weight = None, country.regions["gdp"].to_numpy(), technology.labour_share
    else:
        deficit = imports.sum() - exports.sum()
        sales = _regional_sales(country.sales, sectors.traded, technology, totals, deficit)
        size, weight = _total_sales(country, country.sales, gdp), np.ones_like(totals)
    return Accounts(
        gdp=gdp,
        technology=technology,
        workers=np.append(workers, [model.world_gdp_ratio] * is_open),
        exports=exports,
        imports=imports,
        sector_sales=totals,
        world_sales=np.tile(world, (int(is_open), 1)),
        sales=sales if model.specialization else None,
        size=size / size.sum(),
        size_weight=weight,
    )


def _national_sales(technology: Technology, gdp: float, net_exports: np.ndarray) -> np.ndarray:
    final_demand = technology.consumption_share * (gdp - net_exports.sum()) + net_exports
    return np.linalg.solve(np.eye(len(final_demand)) - technology.input_share.T, final_demand)


def _gdp(country: Country) -> float:
    """That of the nodes table, or else the one at which traded sales add up to the data's."""
    if country.sales is None or (country.regions["gdp"] > 0).all():
        return float(country.regions["gdp"].sum())
    sectors = country.sectors
    for_trade = _national_sales(sectors.technology, 0.0, sectors.exports - sectors.imports)
    per_gdp = _national_sales(sectors.technology, 1.0, np.zeros_like(for_trade))
    for_home = (country.sales.sum(axis=0) - for_trade) @ sectors.traded
    refuse(sectors.traded & (for_home <= 0), sectors.names, "Sales are too small for exports in")
    return float(for_home / (per_gdp @ sectors.traded))


def _regional_sales(
    observed: np.ndarray,
    traded: np.ndarray,
    technology: Technology,
    totals: np.ndarray,
    deficit: float,
) -> np.ndarray:
    """Traded sales keep the data's regional shares. The others must equal local spending."""
    sales = np.zeros_like(observed)
    sales[:, traded] = observed[:, traded] / observed[:, traded].sum(axis=0) * totals[traded]
    consumed = (1 + deficit) * np.outer(technology.labour_share, technology.consumption_share)
    local_need = (technology.input_share + consumed)[:, ~traded]
    multiplier = np.linalg.inv(np.eye(local_need.shape[1]) - local_need[~traded])
    sales[:, ~traded] = sales @ local_need @ multiplier
    return sales


def _total_sales(country: Country, observed: np.ndarray, gdp: float) -> np.ndarray:
    """Each region's sales in the unrestricted model, which every restricted one then matches."""
    sectors = country.sectors
    net_exports = (sectors.exports - sectors.imports) / gdp
    totals = _national_sales(sectors.technology, 1.0, net_exports)
    sales = _regional_sales(observed, sectors.traded, sectors.technology, totals, -sum(net_exports))
    return sales.sum(axis=1)


def _require_room_for_trade(
    country: Country, home: np.ndarray, world: np.ndarray, exports: np.ndarray, imports: np.ndarray
) -> None:
    crossing, names = exports + imports > 0, country.sectors.names
    refuse(
        crossing & (home <= exports),
        names,
        "Imports exceed all that the country uses. Check that exports and imports are in the "
        "money of sales and gdp, and that model.intermediate_inputs is true, for the sectors",
    )
    refuse(
        crossing & (world <= imports),
        names,
        "Exports exceed all that the rest of the world uses. Raise model.world_gdp_ratio, "
        "for the sectors",
    )
