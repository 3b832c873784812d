"""`epiecon reproduce fundraising`: the theory, and the study on simulated or a user's tables."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from epiecon.runs.config import DataPath, RunConfig, Section
from epiecon.runs.memory import require_memory
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.fundraising import figures
from epiecon.studies.fundraising.analysis import Settings, fundraising_response
from epiecon.studies.fundraising.model import Charity, decision_check
from epiecon.studies.fundraising.simulation import EFFECTS, WINDOWS, simulate
from epiecon.tables import TableOptions


class Data(Section):
    activities: DataPath
    cases: DataPath
    policies: DataPath
    neighbours: DataPath | None = None
    format: TableOptions = TableOptions()


class Simulation(Section):
    organisations: int = Field(240, ge=60)
    days: int = Field(640, ge=600, le=20_000)


class Config(RunConfig):
    data: Data | None = None
    model: Settings = Settings()
    charity: Charity = Charity()
    simulation: Simulation = Simulation()


def solve(config: Config) -> Result:
    settings, charity = dict(config.model), config.charity
    if config.data:
        result = fundraising_response(**dict(config.data), seed=config.seed, **settings)
    else:
        size = config.simulation
        require_memory(size.organisations * size.days * 5e3, "The simulation", "Make it smaller.")
        tables = simulate(size.organisations, size.days, np.random.default_rng([config.seed, 1]))
        result = fundraising_response(*tables, seed=config.seed, **settings)
        if truth := _truth(result, config.model):
            result = empirical.with_truth(result, truth)
        else:
            result = replace(result, notes=[empirical.SIMULATED, *result.notes])
    return replace(
        result,
        checks=[*result.checks, decision_check(charity)],
        tables={**result.tables, "comparative_statics": charity.comparative_statics()},
        figures={**result.figures, "choice_set": lambda: figures.choice_set(charity)},
    )


def _truth(result: Result, settings: Settings) -> dict[tuple[str, str], float]:
    """The coefficients of those models whose terms can express the simulated effects."""
    if settings.estimator != "logit":
        return {}
    has_windows = (settings.outbreak_window, settings.policy_window) == tuple(WINDOWS.values())
    width = settings.bin_days
    has_bins = all(days % width == 0 and days <= width * settings.bins for days in WINDOWS.values())
    truth = {}
    for model, term in result.tables["estimates"][["model", "term"]].itertuples(index=False):
        if has_bins and model == "event study":
            shock, _, number = term.split()
            truth[model, term] = (
                EFFECTS[shock] if 0 < int(number) * width <= WINDOWS[shock] else 0.0
            )
        elif has_windows and model.startswith(("window", "spillover", "shifted")):
            truth[model, term] = EFFECTS.get(term, 0.0)
    return truth
