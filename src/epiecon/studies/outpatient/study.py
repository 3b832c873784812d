"""`epiecon reproduce outpatient`: the study on simulated visits, or on a user's tables."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from epiecon.runs.config import DataPath, RunConfig, Section
from epiecon.runs.memory import require_memory
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.outpatient import simulation
from epiecon.studies.outpatient.analysis import Settings, outpatient_access, summarise
from epiecon.studies.outpatient.robustness import table_a3, table_a3_check
from epiecon.tables import TableOptions


class Data(Section):
    visits: DataPath
    regions: DataPath | None = None
    format: TableOptions = TableOptions()


class Simulation(Section):
    people: int = Field(50_000, ge=2000)
    draws: int = Field(1000, ge=0)
    """Of each row of Table A3; fewer than 100 leave the table out."""


class Config(RunConfig):
    data: Data | None = None
    model: Settings = Settings()
    simulation: Simulation = Simulation()


def solve(config: Config) -> Result:
    if config.data:
        data = config.data
        return outpatient_access(
            data.visits, data.regions, format=data.format, **dict(config.model)
        )
    empirical.require_default(config.model, "min_score", "cluster", "models")
    people, draws = config.simulation.people, config.simulation.draws
    require_memory(people * simulation.QUARTERS * 600.0, "The simulation", "Use fewer people.")
    random = np.random.default_rng(config.seed)
    regions = simulation.simulate_regions(random)
    visits = simulation.simulate_visits(regions, people, random)
    settings = config.model.replace(propensity=simulation.PROPENSITY, **simulation.SETTINGS)
    runs = [
        outpatient_access(
            visits, regions, **dict(settings.replace(outcome=f"visits_{model}", models=[model]))
        )
        for model in settings.chosen_models()
    ]
    fits = {model: fit for run in runs for model, fit in run.solution.items()}
    tables = {name: runs[0].tables[name] for name in ("regions", "balance")}
    notes = ["Each model has a simulated specialty of its own, of which it is true."]
    notes += [note for note in runs[0].notes if note.startswith("visits")]
    truth = {key: value for key, value in simulation.TRUTH.items() if key[0] in fits}
    result = empirical.with_truth(summarise(fits, tables, notes), truth)
    if draws < 100:
        return result
    table = table_a3(draws, np.random.default_rng([config.seed, 1]))
    checks, tables = [*result.checks, table_a3_check(table)], {**result.tables, "table_a3": table}
    return replace(result, checks=checks, tables=tables)
