"""The study's three parts, gathered into one result."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from epiecon.households import figures, statistics
from epiecon.households.config import OutbreakTolerance, Tolerance
from epiecon.households.grid.checks import combined, outbreak_checks, stationary_checks
from epiecon.households.grid.expectations import elasticities
from epiecon.households.grid.outbreak import solve_outbreak
from epiecon.households.grid.path_statistics import daily_table
from epiecon.households.grid.run import reported_wealth
from epiecon.households.grid.settings import GridSettings
from epiecon.households.grid.stationary import with_errors
from epiecon.households.positivity import Positivity, PositivityData, read_positivity
from epiecon.runs.config import RunConfig
from epiecon.runs.result import Result
from epiecon.studies.households import figures as special
from epiecon.studies.households import printed, regression, scenarios
from epiecon.studies.households.tables import Calibrations, thesis_tables

Part = Literal["tables", "transitions", "regression"]
_TITLE = "Pang (2024), chapter 3: health and economic inequality"
_TABLE_NOTES = (
    "The thesis does not state its grid. The column thesis_grid has 1,000 uniform nodes from 0 to "
    "100, and grid_limit is extrapolated; the printed Gini indices are those of a coarse grid.",
    "Table II's Aiyagari row is run with depreciation 0.01, which its capital implies. Table B8 "
    "holds the recovery rate of the untreated fixed. The numbers IV, VI, B3, B6 and B9 belong to "
    "no table of their own.",
    "The printed expected savings are not reproduced. They contradict the thesis's own income and "
    "consumption, which leave the poorest quarter under 0.4 in three years, not 2.7. Its expected "
    "incomes are 1 to 2% above ours, for a reason that it does not show.",
)
_POLICY_PANELS = ("fiscal_spending", "capital", "income_gini", "wealth_gini")
_HEALTH_PANELS = ("infected", "prevention", "treatment", "output")


class Config(RunConfig):
    parts: Annotated[
        tuple[Part, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)
    ] = Field(("tables", "transitions", "regression"), min_length=1)
    data: PositivityData = PositivityData()


def solve(config: Config) -> Result:
    observed = read_positivity(config.data)
    wanted = set(scenarios.EXPERIMENTS) if "transitions" in config.parts else set()
    wanted |= {scenarios.USUAL} if "regression" in config.parts else set()
    wanted |= {scenarios.ENGLAND} if observed else set()
    runs = {name: _Run(name) for name in scenarios.EXPERIMENTS if name in wanted}
    parts = [_tables()] if "tables" in config.parts else []
    if "transitions" in config.parts:
        parts.append(_transitions(runs))
    if observed:
        parts.append(_over_data(runs[scenarios.ENGLAND], observed))
    if "regression" in config.parts:
        parts.append(_regression(runs[scenarios.USUAL], config.seed))
    return Result(
        _TITLE,
        [*(check for part in parts for check in part.checks), *(r.check for r in runs.values())],
        {key: value for part in parts for key, value in part.results.items()},
        {key: table for part in parts for key, table in part.tables.items()},
        {key: draw for part in parts for key, draw in part.figures.items()},
        [note for part in parts for note in part.notes],
    )


class _Run:
    """What the study keeps of one transition; all their grids together would fill the memory."""

    def __init__(self, name: str) -> None:
        tolerance = OutbreakTolerance().grid
        solution = solve_outbreak(*scenarios.EXPERIMENTS[name], GridSettings(nodes=250), tolerance)
        self.check = combined(name, outbreak_checks(solution, tolerance), "this path")
        self.headline = solution.headline
        self.daily = solution.estimate(daily_table).value.reset_index()
        self.path = (
            solution.path if name in (scenarios.USUAL, *scenarios.CAPS) else solution.in_wealth[0]
        )


def _tables() -> Result:
    tolerance = Tolerance().grid
    calibrations = Calibrations(tolerance)
    tables = thesis_tables(calibrations)
    named: dict[str, Any] = {name: economy for name, (economy, _) in printed.TABLE_II.items()}
    for each in printed.COMPARISONS:
        named |= {f"{each.parameter} {level:g}": each.economy(level) for level in each.columns}
    checks = [
        combined(name, stationary_checks(calibrations.solution(economy), tolerance), "this model")
        for name, economy in named.items()
    ]
    by_disutility = printed.COMPARISONS[0]
    solutions = {x: calibrations.solution(by_disutility.economy(x)) for x in by_disutility.columns}
    baseline = calibrations.solution(printed.BASELINE)
    wealth = reported_wealth(baseline.snapshot)
    spread = with_errors(baseline.estimate(partial(statistics.distribution_table, wealth=wealth)))
    lorenz = with_errors(baseline.estimate(statistics.lorenz_table))

    def elasticity(level: float, figure: str) -> Any:
        measure = partial(elasticities, quarters=4, windfalls=np.array([0.2, 1.0, 2.0]))
        title = f"Figure {figure}. The elasticity of health spending, with χ = {level:g}"
        return figures.elasticities(with_errors(solutions[level].estimate(measure)), title)

    drawn = {
        "figure_5_policies": partial(figures.policies, baseline.policy(wealth)),
        "figure_5_and_a2_distribution": partial(figures.distribution, spread, lorenz),
        "figure_6_elasticities": partial(elasticity, 0.3, "6"),
        "figure_7_disutility": partial(special.policies_by_disutility, solutions),
        "figure_a3_labour_income": partial(special.labour_income_share, baseline.snapshot),
        "figure_a4_elasticities": partial(elasticity, 0.0, "A4"),
    }
    results = {"baseline": baseline.headline.value.to_dict()}
    return Result(_TITLE, checks, results, tables, drawn, _TABLE_NOTES)


def _transitions(runs: Mapping[str, _Run]) -> Result:
    usual, path = scenarios.USUAL, runs[scenarios.USUAL].path

    def lines(title: str, names: list[str], *columns: tuple[str, ...]) -> Any:
        return partial(figures.paths, title, {name: runs[name].daily for name in names}, *columns)

    caps, support = list(scenarios.CAPS), _POLICY_PANELS + _HEALTH_PANELS
    under_support = {name: runs[name].path for name in (usual, caps[0], caps[-1])}
    drawn = {
        "figure_9_immunity": lines("Figure 9. Outbreaks, by immunity", list(scenarios.IMMUNITY)),
        "figure_10_wealth": partial(special.distribution_change, path),
        "figure_11_spending": partial(
            special.spending_by_rank, "Figure 11. Spending", {usual: path}
        ),
        "figure_12_saving": partial(special.income_and_saving, path),
        "figure_13_and_14_support": lines(
            "Figures 13 and 14. Support for the infected", [usual, *caps], support
        ),
        "figure_14_spending": partial(
            special.spending_by_rank, "Figure 14. Spending under support", under_support
        ),
        "figure_a5_waves": lines("Figure A5. Variants that escape immunity", ["waves"]),
        "figure_a6_targets": lines(
            "Figure A6. Other income support", [usual, caps[-1], *scenarios.TARGETS], support
        ),
        "figure_a7_weaker": lines("Figure A7. A weaker disease", [usual, "weaker disease"]),
        "figure_a8_long_covid": lines("Figure A8. Long Covid", [usual, "Long Covid"]),
        "figure_a9_shocks": lines("Figure A9. A passing rise in contacts", list(scenarios.SHOCKS)),
    }
    summary = pd.concat(
        {name: pd.DataFrame(run.headline._asdict()) for name, run in runs.items()},
        names=["experiment", "statistic"],
    )
    daily = pd.concat({name: run.daily for name, run in runs.items()}, names=["experiment"])
    tables = {"transitions": summary.reset_index(), "paths": daily.reset_index("experiment")}
    return Result(_TITLE, [], {}, tables, drawn, scenarios.NOTES)


def _over_data(run: _Run, observed: Positivity) -> Result:
    table = observed.beside(run.daily)
    first_wave = table[table["day"].between(0, 60)].set_index("day")["observed"]
    note = (
        f"With 68% immune the model peaks at {run.headline.value['peak_infected']:.1%} on day "
        f"{run.headline.value['peak_day']:.0f}. In their first 60 days the data peak at "
        f"{first_wave.max():.1%}, on day {first_wave.idxmax()}."
    )
    drawn = {"figure_8_positivity": partial(figures.over_data, run.daily, observed)}
    return Result(_TITLE, [], {}, {"positivity": table}, drawn, [*observed.notes, note])


def _regression(run: _Run, seed: int) -> Result:
    table, checks = regression.prevention_regression(run.path, seed)
    results = {
        "regression": {"correlation_with_infection": table["estimate"].corr(table["infected"])}
    }
    drawn = {"simulated_regression": partial(special.regression, table)}
    return Result(
        _TITLE, checks, results, {"simulated_regression": table}, drawn, [regression.NOTE]
    )
