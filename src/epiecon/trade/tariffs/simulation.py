"""A small simulated world, in which the first three regions abolish their mutual tariffs."""

import numpy as np
import pandas as pd

from epiecon.trade.markets.access import BilateralAccess
from epiecon.trade.markets.equilibrium import solve_equilibrium
from epiecon.trade.model import MultiSectorEconomy, Technology


def simulate_world(regions: int = 8, sectors: int = 5, seed: int = 0) -> dict[str, pd.DataFrame]:
    """The arguments of `read_world`, drawn from an equilibrium."""
    rng = np.random.default_rng(seed)
    abroad = 1 - np.eye(regions)
    tariffs = rng.uniform(0.02, 0.2, (sectors, regions, regions)) * abroad
    labour = rng.uniform(0.3, 0.6, (regions, sectors))
    uses = rng.dirichlet(np.ones(sectors), (regions, sectors)) * (1 - labour)[:, :, None]
    technology = Technology(labour, uses, rng.dirichlet(np.full(sectors, 4), regions))
    workers = 1000 * rng.lognormal(size=regions)
    economy = MultiSectorEconomy(
        technology=technology,
        access=BilateralAccess(rng.uniform(0.01, 0.08, tariffs.shape) ** abroad, tariffs),
        trade_elasticity=rng.uniform(3, 9, sectors).round(1),
        log_productivity=rng.normal(0, 0.1, (regions, sectors)),
        workers=workers,
        deficit=np.zeros(regions),
        world_wage_bill=workers.sum(),
    )
    state = solve_equilibrium(economy)
    new_tariffs = tariffs.copy()
    new_tariffs[:, :3, :3] = 0

    places, goods = [f"R{n + 1}" for n in range(regions)], [f"S{n + 1}" for n in range(sectors)]
    cells = {"region": places, "sector": goods}
    flows = np.array([state.flows(sector) for sector in range(sectors)])
    trade = _long(flows, sector=goods, exporter=places, importer=places)
    return {
        "trade": trade.assign(tariff=tariffs.ravel(), tariff_cfl=new_tariffs.ravel()),
        "intermediate_consumption": _long(uses * state.sales[:, :, None], **cells, input=goods),
        "final_consumption": _long(technology.consumption_share * state.income[:, None], **cells),
        "value_added": _long(labour * state.sales, **cells),
        "theta": _long(economy.trade_elasticity, sector=goods),
    }


def _long(values: np.ndarray, **axes: list[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({"value": values.ravel()}, index).reset_index()
