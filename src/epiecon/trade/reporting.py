"""A calibrated country and its projects, as the tables of a run folder."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epiecon.trade.appraisal import Appraisal
from epiecon.trade.calibration import Calibration


def baseline_tables(calibration: Calibration) -> dict[str, pd.DataFrame]:
    productivity = calibration.productivity().stack().rename("productivity")
    return {
        "traffic": calibration.traffic().sort_values("traffic_percent", ascending=False),
        "regions": _regions(calibration),
        "sector_outcomes": _sectors(calibration),
        "productivity": productivity.reset_index(),
    }


def project_tables(appraisals: Mapping[str, Appraisal]) -> dict[str, pd.DataFrame]:
    """Regional gains for every project; exports by region and sector for the first."""
    gains = {name: appraisal.real_wage_percent for name, appraisal in appraisals.items()}
    tables = {
        "appraisals": summaries(appraisals, "project"),
        "gains": pd.concat(gains, names=["project"]).rename("real_wage_percent").reset_index(),
    }
    first = next(iter(appraisals.values()))
    if first.counterfactual.shipping.is_open:
        tables["exports"] = first.exports()
    return tables


def summaries(appraisals: Mapping[str, Appraisal], key: str) -> pd.DataFrame:
    rows = {name: appraisal.summary for name, appraisal in appraisals.items()}
    return pd.DataFrame(rows).T.rename_axis(key).reset_index()


def _regions(calibration: Calibration) -> pd.DataFrame:
    baseline, regions = calibration.baseline, calibration.country.regions
    workers, log_real_wage = baseline.equilibrium.workers[baseline.home], baseline.log_real_wage
    return regions[["node", "name", "lon", "lat"]].assign(
        workers_percent=100 * workers,
        gdp_percent=100 * baseline.gdp_shares,
        relative_real_wage=np.exp(log_real_wage - workers @ log_real_wage),
        exports_percent=100 * baseline.foreign_trade[0].sum(axis=1),
        traffic_percent=100 * baseline.traffic_at_nodes[regions.index],
    )


def _sectors(calibration: Calibration) -> pd.DataFrame:
    baseline = calibration.baseline
    exports, imports = 100 * baseline.foreign_trade.sum(axis=1)
    table = pd.DataFrame(
        {
            "sector": calibration.country.sectors.names,
            "sales_percent": 100 * baseline.equilibrium.sales[baseline.home].sum(0) / baseline.gdp,
            "exports_percent": exports,
            "imports_percent": imports,
        }
    )
    if border := baseline.access.border:
        # Apart, the costs of exporting and of importing depend on the units of goods.
        ease = border.exporting * border.importing
        power = -0.5 / calibration.model.trade_elasticity
        table["border_cost"] = np.where(ease > 0, ease, np.nan) ** power
    return table
