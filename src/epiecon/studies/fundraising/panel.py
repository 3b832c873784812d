"""The daily panel of organisations, and regressions on what happens to their cities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import absorb
from epiecon.estimators.covariance import group_sums
from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate
from epiecon.runs.errors import InputError
from epiecon.studies.empirical import as_labels
from epiecon.studies.fundraising.shocks import day_numbers
from epiecon.tables import TableOptions, TableSource, read_table


@dataclass(frozen=True)
class Panel:
    rows: pd.DataFrame
    """The outcome `started`, and numbered groups: city, day and the other fixed effects."""
    effects: list[str]
    cities: pd.Index
    first_day: int
    notes: list[str]

    @classmethod
    def read(cls, source: TableSource, options: TableOptions | None) -> "Panel":
        columns = {"organisation": "auto", "city": "auto", "date": "date", "started": "number"}
        table = read_table(
            source,
            columns,
            optional={"province": "auto"},
            allow_missing=["started"],
            options=options,
        )
        frame, days = table.frame, day_numbers(table.frame["date"])
        city, cities = pd.factorize(as_labels(frame["city"]))
        groups = {"organisation": pd.factorize(frame["organisation"])[0], "day": days - days.min()}
        problems = {
            "'started' must be 0 or 1": frame["started"].notna() & ~frame["started"].isin([0, 1]),
            "this organisation and date appear twice": pd.DataFrame(groups).duplicated(),
        }
        for problem, wrong in problems.items():
            if wrong.any():
                raise InputError(f"{table.where(int(wrong.argmax()))}: {problem}.")
        if "province" in frame:
            province, dates = pd.factorize(frame["province"])[0], frame["date"].dt
            calendar = {
                "year": dates.year,
                "week": (dates.day_of_year - 1) // 7,
                "weekday": dates.day_of_week,
            }
            for name, values in calendar.items():
                groups[f"province_{name}"] = pd.factorize(province * 10_000 + values)[0]
        rows = pd.DataFrame({**groups, "city": city}, dtype=np.int32).assign(
            started=frame["started"]
        )
        return cls(rows, list(groups), pd.Index(cities), int(days.min()), table.notes)

    def at_rows(self, by_city_and_day: np.ndarray) -> np.ndarray:
        return by_city_and_day[self.rows["city"], self.rows["day"]]

    def fit(self, kind: str, windows: Mapping[str, np.ndarray]) -> Estimate:
        frame = self.rows.assign(**{name: self.at_rows(cells) for name, cells in windows.items()})
        terms = " + ".join(f"`{name}`" for name in windows)
        return estimate(
            kind, frame, f"started ~ {terms} | {' + '.join(self.effects)}", cluster="city"
        )


class AddedTerms:
    """Clustered score tests for adding a window to a fitted model, which need no new fit."""

    def __init__(self, panel: Panel, fit: Estimate, windows: Mapping[str, np.ndarray]) -> None:
        rows, fitted = panel.rows.iloc[fit.rows], np.asarray(fit.fitted)
        self._cells = rows["city"].to_numpy(), rows["day"].to_numpy()
        self._groups = [pd.factorize(rows[name])[0] for name in panel.effects]
        self._residuals = rows["started"].to_numpy() - fitted
        self._weights = (
            (fitted * (1 - fitted)).clip(1e-12) if fit.kind == "logit" else np.ones(len(rows))
        )
        self._present = self._within([windows[name] for name in fit.coef.index])
        weighted = self._present.T * self._weights
        self._projection = np.linalg.solve(weighted @ self._present, weighted)

    def statistics(self, windows: list[np.ndarray]) -> np.ndarray:
        """For each window on its own, a statistic that is standard normal if it has no effect."""
        added = self._within(windows)
        added -= self._present @ (self._projection @ added)
        scores = group_sums(added * self._residuals[:, None], self._cells[0])
        return scores.sum(axis=0) / np.sqrt((scores**2).sum(axis=0) + 1e-12)

    def _within(self, windows: list[np.ndarray]) -> np.ndarray:
        columns = np.array([window[self._cells] for window in windows], float).T
        return absorb(columns, self._groups, self._weights)
