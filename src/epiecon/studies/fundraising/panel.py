"""The daily panel of organisations, and regressions on what happens to their cities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate
from epiecon.estimators.syntax import quoted
from epiecon.runs.errors import InputError
from epiecon.studies.empirical import as_labels
from epiecon.studies.fundraising.shocks import day_numbers
from epiecon.tables import TableOptions, TableSource, read_table


@dataclass(frozen=True)
class Panel:
    rows: pd.DataFrame
    """The outcomes, and numbered groups: organisation, day, city and the others that are given."""
    traits: pd.DataFrame
    """Further columns of the same rows."""
    organisations: pd.Index
    cities: pd.Index
    first_day: int
    notes: list[str]

    @classmethod
    def read(
        cls, source: TableSource, options: TableOptions | None, extra: Mapping[str, str]
    ) -> "Panel":
        """`extra` gives the kind of each optional column that is wanted."""
        columns = {"organisation": "auto", "city": "auto", "date": "date", "started": "number"}
        numbers = [name for name, kind in extra.items() if kind == "number"]
        table = read_table(
            source,
            columns,
            optional={"province": "auto", **extra},
            allow_missing=["started", *numbers],
            options=options,
        )
        frame, days = table.frame, day_numbers(table.frame["date"])
        city, cities = pd.factorize(as_labels(frame["city"]))
        organisation, organisations = pd.factorize(as_labels(frame["organisation"]))
        groups = {"organisation": organisation, "day": days - days.min()}
        problems = {
            "'started' must be 0 or 1": frame["started"].notna() & ~frame["started"].isin([0, 1]),
            "this organisation and date appear twice": pd.DataFrame(groups).duplicated(),
        }
        if "count" in frame:
            odd = (frame["count"] < 0) | (frame["count"] % 1 > 0)
            problems["'count' must be a whole number, 0 or more"] = odd
        for problem, wrong in problems.items():
            if wrong.any():
                raise InputError(f"{table.where(int(wrong.argmax()))}: {problem}.")
        if "province" in frame:
            groups["province"] = pd.factorize(frame["province"])[0]
        if "county" in frame:  # Counties of two cities may share a name.
            groups["county"] = frame.groupby(["city", "county"], sort=False).ngroup().to_numpy()
        rows = pd.DataFrame({**groups, "city": city}, dtype=np.int32)
        rows = rows.assign(**frame.filter(["started", "count"]))
        labels = pd.Index(organisations), pd.Index(cities)
        return cls(rows, frame.filter(numbers), *labels, int(days.min()), table.notes)

    def at_rows(self, by_city_and_day: np.ndarray) -> np.ndarray:
        return by_city_and_day[self.rows["city"], self.rows["day"]]

    def effects(self, area: str | None = "province") -> pd.DataFrame:
        """The organisation, the day, and this area by year, by week of the year and by weekday."""
        groups, day = self.rows[["organisation", "day"]], self.rows["day"].to_numpy()
        if area not in self.rows:
            return groups
        dates = pd.to_datetime(self.first_day + np.arange(day.max() + 1), unit="D")
        weeks = (dates.day_of_year - 1) // 7
        place = self.rows[area].to_numpy(np.int64) * 10_000
        for name, values in {
            "year": dates.year,
            "week": weeks,
            "weekday": dates.day_of_week,
        }.items():
            codes = pd.factorize(place + values.to_numpy()[day])[0]
            groups = groups.assign(**{f"{area}_{name}": codes.astype(np.int32)})
        return groups

    def fit(
        self,
        kind: str,
        terms: Mapping[str, np.ndarray],
        *,
        outcome: str = "started",
        area: str | None = "province",
        cluster: str | Sequence[str] = "city",
    ) -> Estimate:
        """A term is an array of cities by days, or has a value for each row."""
        values = {
            k: self.at_rows(cells) if cells.ndim == 2 else cells for k, cells in terms.items()
        }
        effects = self.effects(area)
        frame = effects.assign(**self.rows[[outcome, "city"]], **values)
        formula = f"{outcome} ~ {' + '.join(map(quoted, terms))} | {' + '.join(effects)}"
        return estimate(kind, frame, formula, cluster=cluster)
