"""Event studies, differences in differences and placebos around outbreaks and appeals."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from epiecon.estimators.result import Estimate
from epiecon.runs.config import Section, validate
from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.fundraising import figures
from epiecon.studies.fundraising.panel import AddedTerms, Panel
from epiecon.studies.fundraising.shocks import Shocks, day_numbers, outbreak_episodes
from epiecon.tables import TableOptions, TableSource, read_table
from epiecon.tables.options import table_options


class Settings(Section):
    estimator: Literal["logit", "ols"] = "logit"
    quiet_days: int = Field(14, ge=0)
    outbreak_window: PositiveInt = 50
    policy_window: PositiveInt = 30
    bin_days: PositiveInt = 10
    bins: int = Field(10, ge=1, le=100)
    """On each side of the reference bin."""
    running_days: tuple[PositiveInt, ...] = (10, 30, 60, 100, 200)
    shifts: tuple[int, ...] = (-150, -100, -50, 50, 100, 150)
    placebo_draws: int = Field(200, ge=0)


def fundraising_response(
    activities: TableSource,
    cases: TableSource,
    policies: TableSource,
    neighbours: TableSource | None = None,
    *,
    seed: int = 0,
    format: TableOptions | Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """How two shocks change the chance of fundraising; see docs/studies-fundraising.md.

    The result's `solution` maps each model's name to its `Estimate`.
    """
    chosen, options = validate(Settings, settings), table_options(format)
    if 0 in chosen.shifts:
        raise InputError("A placebo's shift cannot be 0.")
    episodes = outbreak_episodes(cases, quiet_days=chosen.quiet_days, format=options)
    appeals = read_table(policies, {"city": "auto", "date": "date"}, options=options)
    panel = Panel.read(activities, options)
    notes = [*panel.notes, *episodes.attrs.pop("notes"), *appeals.notes]
    borders = None if neighbours is None else _read_borders(neighbours, options, notes)
    # A city without organisations can still be a neighbour in outbreak.
    cities = panel.cities.append(pd.Index(episodes["city"]).difference(panel.cities))
    first_appeals = appeals.frame.groupby(empirical.as_labels(appeals.frame["city"]))["date"].min()
    arrivals = {"outbreak": episodes.set_index("city")["start"], "policy": first_appeals}
    shocks = {name: _locate(name, dates, cities, panel, notes) for name, dates in arrivals.items()}
    lengths = {"outbreak": chosen.outbreak_window, "policy": chosen.policy_window}
    windows = {name: shock.window(0, lengths[name]) for name, shock in shocks.items()}

    models = _models(shocks, lengths, chosen)
    if borders is not None:
        nearby = _next_to(windows["outbreak"], cities, borders) & ~windows["outbreak"]
        models["spillover"] = windows | {"neighbour": nearby}
    fits = {name: panel.fit(chosen.estimator, terms) for name, terms in models.items()}
    for name in (
        *fits["window"].collinear,
        *(fits["spillover"].collinear if borders is not None else ()),
    ):
        raise InputError(
            f"The '{name}' window is empty, or is the same for every city on each day."
        )
    estimates = empirical.stacked(fits)
    results: dict[str, Any] = {
        "coef": fits["window"].coef.to_dict(),
        "se": fits["window"].se.to_dict(),
        "pre_trend_p_value": _pre_trends(fits["event study"], notes),
    }
    tables = {"estimates": estimates, "episodes": episodes}
    draw = {
        "event_study": lambda: figures.event_study(estimates, chosen.bin_days),
        "running_sums": lambda: figures.running_sums(estimates),
    }
    actual = fits["window"].coef / fits["window"].se
    if chosen.placebo_draws:
        tests, random = AddedTerms(panel, fits["window"], windows), np.random.default_rng(seed)
        pool = np.arange(len(panel.cities))
        draws = [
            tests.statistics(
                [
                    s.randomised(pool, lengths[n], random).window(0, lengths[n])
                    for n, s in shocks.items()
                ]
            )
            for _ in range(chosen.placebo_draws)
        ]
        placebos = tables["placebos"] = pd.DataFrame(draws, columns=list(shocks))
        as_large = (placebos.abs() >= actual.abs()).sum()
        results["placebo_p_value"] = ((1 + as_large) / (1 + len(placebos))).to_dict()
    if chosen.placebo_draws or chosen.shifts:
        draw["placebos"] = lambda: figures.placebos(estimates, tables.get("placebos"), actual)
    checks = empirical.worst_checks(fits.values())
    notes += empirical.fit_notes(fits)
    return Result("Fundraising", checks, results, tables, draw, notes, solution=fits)


def _models(
    shocks: Mapping[str, Shocks], lengths: Mapping[str, int], settings: Settings
) -> dict[str, dict[str, np.ndarray]]:
    """The windows of each regression. Bin 1 starts on the day of the shock; bin 0 is left out."""
    width, count = settings.bin_days, settings.bins

    def bins(numbers: range) -> dict[str, np.ndarray]:
        return {
            f"{name} bin {number}": shock.window((number - 1) * width, width)
            for name, shock in shocks.items()
            for number in numbers
            if number
        }

    windows = {name: shock.window(0, lengths[name]) for name, shock in shocks.items()}
    models = {"window": windows, "event study": bins(range(-count, count + 1))}
    models["restricted event study"] = bins(range(1, count + 1))
    for days in settings.running_days:
        models[f"running {days}"] = {name: shock.window(0, days) for name, shock in shocks.items()}
    models["overall"] = {name: shock.window(0, np.inf) for name, shock in shocks.items()}
    for shift in settings.shifts:
        moved = {f"{name} placebo": s.window(shift, lengths[name]) for name, s in shocks.items()}
        models[f"shifted {shift}"] = windows | moved
    return models


def _locate(
    name: str, dates: pd.Series, cities: pd.Index, panel: Panel, notes: list[str]
) -> Shocks:
    codes = cities.get_indexer(dates.index)
    inside = (codes >= 0) & (codes < len(panel.cities))
    if not inside.any():
        raise InputError(f"No {name} is in a city of the panel. Check that the names are the same.")
    if not inside.all():
        outside = dates.index[~inside].unique()
        listed = ", ".join(outside[:5]) + "..." * (len(outside) > 5)
        notes.append(f"{len(outside)} cities of the {name} shock are not in the panel: {listed}.")
    shape = len(cities), int(panel.rows["day"].max()) + 1
    return Shocks(codes[codes >= 0], day_numbers(dates)[codes >= 0] - panel.first_day, shape)


def _read_borders(
    source: TableSource, options: TableOptions | None, notes: list[str]
) -> list[np.ndarray]:
    table = read_table(source, {"city": "auto", "neighbour": "auto"}, options=options)
    notes += table.notes
    return [empirical.as_labels(cells) for _, cells in table.frame.items()]


def _next_to(window: np.ndarray, cities: pd.Index, borders: list[np.ndarray]) -> np.ndarray:
    pairs = np.array([cities.get_indexer(side) for side in borders])
    nearby = np.zeros_like(window)
    for one, other in pairs.T[(pairs >= 0).all(axis=0)]:
        nearby[one] |= window[other]
        nearby[other] |= window[one]
    return nearby


def _pre_trends(fit: Estimate, notes: list[str]) -> dict[str, float]:
    """The p-value that every bin before the reference is 0, for each shock and for both."""
    values = {}
    for name, pattern in {"outbreak": "outbreak", "policy": "policy", "both": r"\w+"}.items():
        try:
            values[name] = fit.wald(list(fit.coef.filter(regex=f"{pattern} bin -").index)).p_value
        except InputError:
            notes.append(
                f"No pre-trend test for {name}: too few bins before it, or too few cities."
            )
    return values
