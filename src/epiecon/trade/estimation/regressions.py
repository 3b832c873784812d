"""The linear regressions of the paper: port choice (Tables 1, 2 and A.1) and prices (4 and 5)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiecon.estimators import Estimate, estimate
from epiecon.runs.errors import InputError
from epiecon.trade.estimation.customs import PAIR

PAIR_CLUSTER = "origin^port"
PANEL = "origin^port + origin^year + port^year"
PRICE_CELLS = "port^destination^product + origin^destination^product"
_SECTOR_PANEL = "origin^port^sector + origin^sector^year + port^sector^year"
_ALL, _SMALL, _PLAIN = "all", "no major cities", "no major cities or differentiated goods"


class Specification(NamedTuple):
    column: str
    """Its place in the paper."""
    estimator: str
    effects: str
    sample: str = _SMALL
    by_type: bool = False


_TOTALS = [
    Specification("1 (1)", "ols", "origin + port + year", _ALL),
    Specification("1 (2)", "ols", "origin^port + year", _ALL),
    Specification("1 (3)", "ols", PANEL, _ALL),
    Specification("1 (4)", "ols", PANEL),
    Specification("1 (5)", "ols", PANEL, by_type=True),
    Specification("1 (6)", "poisson", "origin^year + port^year"),
    Specification("1 (7)", "poisson", PANEL),
    Specification("1 (8)", "poisson", PANEL, by_type=True),
    Specification("2 (1)", "iv", PANEL),
    Specification("2 (2)", "iv", PANEL, by_type=True),
]
_BY_SECTOR = [
    Specification("2 (3)", "ols", "origin^port^sector + origin^year + port^year + sector^year"),
    Specification("2 (4)", "ols", _SECTOR_PANEL),
    Specification("2 (5)", "ols", _SECTOR_PANEL, by_type=True),
    Specification("A.1 (1)", "poisson", _SECTOR_PANEL),
    Specification("A.1 (2)", "poisson", _SECTOR_PANEL, by_type=True),
    Specification("A.1 (3)", "iv", _SECTOR_PANEL),
    Specification("A.1 (4)", "iv", _SECTOR_PANEL, by_type=True),
]
_HEAVINESS = [
    Specification("4 (1)", "ols", "origin + port + destination"),
    Specification("4 (2)", "ols", "origin^port^destination"),
    Specification("4 (3)", "ols", "origin^firm^port^destination"),
    Specification("4 (4)", "ols", "origin^firm^port^destination", _PLAIN),
    Specification("4 (5)", "ols", "origin^firm^port^destination + category"),
    Specification("4 (6)", "ols", "origin^firm^port^destination^category"),
    Specification("4 (7)", "ols", "origin^firm^port^destination^category", _PLAIN),
]
_PRICE_DISTANCE = [
    Specification("5 (1)", "ols", PRICE_CELLS),
    Specification("5 (2)", "ols", PRICE_CELLS, _PLAIN),
    Specification("5 (3)", "iv", PRICE_CELLS),
    Specification("5 (4)", "iv", PRICE_CELLS, _PLAIN),
]


def totals(shipments: pd.DataFrame) -> pd.DataFrame:
    """Shipments added up over sectors."""
    keys = [*PAIR, "year"]
    weight = shipments.groupby(keys)["weight"].transform("sum")
    return shipments.assign(weight=weight).drop_duplicates(keys)


@dataclass(frozen=True)
class Regressions:
    """Runs the specifications that the data allow, and keeps an account of the others."""

    road_types: Sequence[str]
    notes: list[str]
    fits: dict[Specification, Estimate] = field(default_factory=dict)

    def port_choice(self, shipments: pd.DataFrame) -> None:
        """Equation (9). Only the Poisson regressions keep shipments that weigh nothing."""
        if empty := (shipments["weight"] == 0).sum():
            self.notes.append(f"shipments: {empty:,} of zero weight enter only the Poisson fits.")
        panels = [(totals(shipments), _TOTALS)]
        panels += [(shipments, _BY_SECTOR)] * (shipments["sector"].nunique() > 1)
        for rows, specifications in panels:
            rows = rows.assign(log_weight=np.log(rows["weight"].where(rows["weight"] > 0)))
            for spec in specifications:
                by_type = [f"on_{number}" for number in range(len(self.road_types))]
                outcome = "weight" if spec.estimator == "poisson" else "log_weight"
                self._fit(spec, rows, outcome, by_type if spec.by_type else ["distance"])

    def price_distance(self, prices: pd.DataFrame) -> Estimate | None:
        """The fixed effects absorb the factory price, so no direct export is needed."""
        fits = [self._fit(spec, prices, "log_price", ["distance"]) for spec in _PRICE_DISTANCE]
        return fits[0]

    def heaviness(self, prices: pd.DataFrame) -> Estimate | None:
        """Equation (23). The most demanding specification that keeps all goods is returned."""
        usable = prices.dropna(subset=["log_ratio", "log_heaviness"])
        if len(usable) < len(prices):
            self.notes.append(
                f"prices: {len(prices) - len(usable):,} rows lack a heaviness, or a direct export "
                "of the same good, and are left out of the heaviness regressions."
            )
        preferred = None
        for spec in _HEAVINESS:
            if "category" not in spec.effects or usable["category"].nunique() > 1:
                fit = self._fit(spec, usable, "log_ratio", ["log_heaviness"], "log_heaviness")
                preferred = fit if fit and spec.sample == _SMALL else preferred
        return preferred

    def table(self) -> pd.DataFrame:
        names = {f"on_{number}": f"on_{kind}" for number, kind in enumerate(self.road_types)}
        rows = [
            {
                "paper_table": spec.column,
                "outcome": fit.formula.split()[0],
                "estimator": spec.estimator,
                "effects": spec.effects,
                "sample": spec.sample,
                "term": names.get(term, term),
                "estimate": fit.coef[term],
                "se": fit.se[term],
                "n": fit.n,
                "first_stage_f": fit.statistics.get("first_stage_f", {}).get(term, np.nan),
            }
            for spec, fit in self.fits.items()
            for term in fit.coef.index
        ]
        return pd.DataFrame(rows)

    def _fit(
        self,
        spec: Specification,
        rows: pd.DataFrame,
        outcome: str,
        terms: list[str],
        cluster: str = PAIR_CLUSTER,
    ) -> Estimate | None:
        if spec.sample != _ALL:
            rows = rows[~rows["major"]]
        if spec.sample == _PLAIN:
            rows = rows[rows["differentiated"] == 0]
        regressors = " + ".join(terms)
        formula = f"{outcome} ~ {regressors} | {spec.effects}"
        if spec.estimator == "iv":
            instruments = " + ".join(f"tree_{term}" for term in terms)
            formula = f"{outcome} ~ 1 | {spec.effects} | {regressors} ~ {instruments}"
            if "tree_distance" not in rows or rows["tree_distance"].isna().any():
                return None
        if rows.empty:
            return None
        try:
            fit = estimate(spec.estimator, rows.dropna(subset=outcome), formula, cluster=cluster)
        except InputError as error:
            self.notes.append(f"The regression of Table {spec.column} was left out. {error}")
            return None
        if fit.collinear:
            self.notes.append(f"Table {spec.column} cannot tell all the types of road apart.")
        self.fits[spec] = fit
        return fit
