"""`epiecon reproduce roads`: the paper's exercises, on a simulated country of the same size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from epiecon.runs.checks import Check
from epiecon.runs.config import RunConfig
from epiecon.runs.result import Result
from epiecon.studies.roads import printed
from epiecon.trade import figures
from epiecon.trade.appraisal import Appraisal, appraise_segments
from epiecon.trade.calibration import Calibration, calibrate
from epiecon.trade.config import Finance, SimulationSize, Targets
from epiecon.trade.country import Country
from epiecon.trade.estimation.routes import estimate_routes
from epiecon.trade.estimation.simulation import simulate_customs
from epiecon.trade.markets.checks import worst
from epiecon.trade.model import RoadParameters
from epiecon.trade.projects import by_project, on_every_link
from epiecon.trade.ranking import Ranking, value_segments, verified_ranking
from epiecon.trade.reporting import summaries
from epiecon.trade.simulation import simulate_country
from epiecon.trade.variants import restricted_appraisals

_BUSIEST = 100
_NOTES = [
    "The paper's customs records, road maps and census of firms are not public, so its tables "
    "cannot be reproduced. Each exercise is run on simulated data at the paper's parameters. "
    "The printed figures are a guide to orders of size only. The simulated roads favour rich "
    "cities and widen the dispersion of wages, and exports respond much less than in print.",
    "In the table 'recovery', the truth is known: the estimators should return it.",
    "Figure 9 prints 'less than 1%' for the rerouted error. Tables 7 and 8 test the model "
    "against data and are left out. Table 11's projects are those of the table 'projects'.",
]


class Config(RunConfig):
    simulation: SimulationSize = SimulationSize()


@dataclass(frozen=True)
class _Findings:
    rows: list[tuple[str, str, float, float]] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    def compare(self, source: str, theirs: Mapping[str, float], ours: Any) -> None:
        self.rows.extend((source, name, value, ours[name]) for name, value in theirs.items())

    def checked(self, appraisal: Appraisal) -> Appraisal:
        self.checks.extend([*appraisal.calibration.checks, *appraisal.checks])
        return appraisal

    def expansion(self, country: Country, model: RoadParameters) -> Appraisal:
        calibration = calibrate(country, model, Targets(**printed.TARGETS))
        return self.checked(appraise_segments(calibration, country.projects, Finance()))


def solve(config: Config) -> Result:
    country = simulate_country(
        config.simulation.cities, config.simulation.sectors, config.seed
    ).country
    findings = _Findings()
    recovery = _estimation(findings, country, config.seed)
    expansion = findings.expansion(country, RoadParameters())
    calibration, model = expansion.calibration, expansion.calibration.model
    h0 = model.cost_level ** (-1 / model.heaviness_elasticity)
    findings.compare("Table 6", printed.LEVELS, {"h0": h0, **dict(model)})
    findings.compare("Table 9", printed.EXPANSION, expansion.summary)
    closed = _other_models(findings, expansion)
    busiest = _approximations(findings, closed)
    projects = {
        name: findings.checked(appraise_segments(calibration, segments, Finance()))
        for name, segments in by_project(country.projects).items()
    }
    return Result(
        title="Fan, Lu and Luo (2020), on simulated data",
        checks=worst(findings.checks),
        results={
            "expansion": expansion.summary[list(printed.EXPANSION)].to_dict(),
            "mean_error_percent": busiest.errors().to_dict(),
            "printed_mean_error_percent": printed.MEAN_ERROR_PERCENT,
        },
        tables={
            "comparison": pd.DataFrame(
                findings.rows, columns=["source", "figure", "printed", "ours"]
            ),
            "recovery": recovery,
            "projects": summaries(projects, "project"),
            "busiest_segments": busiest.table,
        },
        figures={
            "traffic": partial(figures.traffic_map, calibration.baseline),
            "gains": partial(figures.gains_map, expansion, "all"),
            "approximations": partial(figures.approximations, busiest),
            "interactions": partial(figures.interaction_map, closed.calibration.baseline),
        },
        notes=_NOTES,
        solution=calibration,
    )


def busiest_expressways(calibration: Calibration) -> Ranking:
    """Section 7.1: the busiest expressways, each removed in turn and solved in full."""
    segments = on_every_link(calibration.country.network, "expressway").query("built")
    valued = value_segments(calibration, segments, Finance())
    return verified_ranking(calibration, valued.nlargest(_BUSIEST, "traffic_percent"), _BUSIEST)


def _estimation(findings: _Findings, country: Country, seed: int) -> pd.DataFrame:
    records = simulate_customs(country.network, seed=seed)
    estimates = estimate_routes(country.network, records["shipments"], records["prices"])
    findings.checks.extend(estimates.checks)
    for column, rows in estimates.regressions.groupby("paper_table", sort=False):
        ours = rows.set_index("term")["estimate"]
        theirs = {term: printed.REGRESSIONS[column][term] for term in ours.index}
        findings.compare(f"Table {column}", theirs, ours)
    found = estimates.parameters.set_index("parameter")
    findings.compare("Table 3 and section 5", printed.ROUTING, found["estimate"])
    table = pd.DataFrame(
        {"truth": _routing(RoadParameters()), "estimate": _routing(estimates.model)}
    )
    return table.join(found["se"]).reset_index(names="parameter")


def _routing(model: RoadParameters) -> dict[str, float]:
    theta = model.route_elasticity
    return {
        **{f"theta_kappa.{kind}": theta * cost for kind, cost in model.road_costs.items()},
        "port_to_route_elasticity": model.port_elasticity / theta,
        "route_elasticity": theta,
        "heaviness_elasticity": model.heaviness_elasticity,
    }


def _other_models(findings: _Findings, expansion: Appraisal) -> Appraisal:
    """Tables 10 and C.1. Returns the model without international trade."""
    models = {"baseline": expansion, **dict(restricted_appraisals(expansion))}
    welfare = {name: findings.checked(a).summary["welfare_percent"] for name, a in models.items()}
    findings.compare(
        "Table 10", dict(zip(models, printed.RESTRICTED_WELFARE, strict=True)), welfare
    )
    for change, values in printed.SENSITIVITY:
        appraisal = findings.expansion(
            expansion.calibration.country, RoadParameters().replace(**change)
        )
        ((key, value),) = change.items()
        theirs = dict(zip(printed.EFFECTS, values, strict=False))
        findings.compare(f"Table C.1, {key} {value}", theirs, appraisal.summary)
    return models["no international trade"]


def _approximations(findings: _Findings, closed: Appraisal) -> Ranking:
    busiest = busiest_expressways(closed.calibration)
    findings.checks.extend(busiest.checks)
    findings.compare("Figure 9, mean error in %", printed.MEAN_ERROR_PERCENT, busiest.errors())
    terms = closed.summary.filter(like="_order").rename(lambda name: name.removesuffix("_percent"))
    shares = 100 * terms / closed.summary["welfare_percent"]
    shares["rest"] = 100 - shares.sum()
    findings.compare("Equation (28), % of the gain", printed.DECOMPOSITION, shares)
    return busiest
