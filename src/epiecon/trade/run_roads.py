"""`epiecon solve roads`: calibrate a country, value its projects and rank its segments."""

from functools import partial
from typing import Any

from epiecon.runs.checks import worst
from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.trade import figures
from epiecon.trade.appraisal import appraise_segments, checks_with_calibrations
from epiecon.trade.calibration import Calibration, calibrate
from epiecon.trade.config import RoadsConfig
from epiecon.trade.country import read_country
from epiecon.trade.estimation.routes import estimate_routes
from epiecon.trade.estimation.simulation import simulate_customs, simulate_observations
from epiecon.trade.estimation.validation import validate
from epiecon.trade.model import RoadParameters
from epiecon.trade.projects import by_project
from epiecon.trade.ranking import rank_segments
from epiecon.trade.reporting import baseline_tables, project_tables, summaries
from epiecon.trade.simulation import simulate_country
from epiecon.trade.sources import Reader, find_tables
from epiecon.trade.transport.network import Network
from epiecon.trade.transport.road_graph import load_road_graph
from epiecon.trade.variants import restricted_appraisals, specialization_traffic

Config = RoadsConfig

_COUNTRY_TABLES = ["nodes", "edges", "sectors", "inputs", "sales", "projects"]
_MAP_TABLES = ["points", "lines"]
_CUSTOMS_TABLES = ["shipments", "prices"]
_OBSERVED_TABLES = ["observed_traffic", "observed_exports"]
_HEADLINES = ["welfare_percent", "net_return_percent", "domestic_trade_percent", "exports_percent"]
_ROUGH_PERCENT = 5
_PARAMETERS = {"road_costs", "route_elasticity", "port_elasticity", "heaviness_elasticity"}


def solve(config: Config) -> Result:
    sources, inputs = _sources(config)
    tables = {name: sources[name] for name in _COUNTRY_TABLES if name in sources}
    country = read_country(**tables, options=config.data.format)
    model = config.model
    parts: list[Result] = []
    if config.estimation.enabled:
        model, estimates = _estimation(country.network, sources, config)
        parts.append(estimates)
    elif unused := [name for name in _CUSTOMS_TABLES if name in sources]:
        note = f"The {' and '.join(unused)} were not used: set estimation.enabled=true."
        parts.append(Result("", [], {}, notes=[note]))
    calibration = calibrate(country, model, config.targets, config.estimation.distance_weights)
    if country.projects is not None:
        parts.insert(0, _projects(calibration, config))
    elif config.restricted_models:
        raise InputError("restricted_models needs a projects table, to have something to value.")
    if config.ranking.enabled:
        parts.append(_ranking(calibration, config))
    if observed := {name: sources[name] for name in _OBSERVED_TABLES if name in sources}:
        found = validate(calibration, **observed, options=config.data.format)
        validation = {"validation": found.regressions}
        parts.append(Result("", found.checks, {}, validation, notes=found.notes))
    return _joined([*parts, _baseline(calibration), inputs], calibration)


def _sources(config: Config) -> tuple[dict[str, Any], Result]:
    """The tables to read, and the part of the result that saves those which were made here."""
    if config.data.folder is None:
        size = config.simulation
        simulation = simulate_country(size.cities, size.sectors, config.seed)
        made = simulation.tables
        if config.estimation.enabled:
            made = made | simulate_customs(simulation.country.network, seed=config.seed)
            made |= simulate_observations(simulation, config.seed)
        note = "The country is simulated. Its tables, saved with this run, show the input layout."
        return made, Result(" (simulated data)", [], {}, made, notes=[note])
    optional = [*_COUNTRY_TABLES, *_MAP_TABLES, *_CUSTOMS_TABLES, *_OBSERVED_TABLES]
    files = find_tables(config.data.folder, ["nodes"], optional)
    if "edges" in files:
        return files, Result("", [], {})
    if not all(name in files for name in _MAP_TABLES):
        raise InputError(f"{config.data.folder} needs edges.csv, or else points.csv and lines.csv.")
    reader, the_map = Reader(config.data.format), (files["points"], files["lines"])
    made = {"edges": load_road_graph(reader, files["nodes"], *the_map, config.data.radius_km)}
    return files | made, Result("", [], {}, made, notes=reader.notes)


def _estimation(
    network: Network, sources: dict[str, Any], config: Config
) -> tuple[RoadParameters, Result]:
    estimates = estimate_routes(
        network,
        sources.get("shipments"),
        sources.get("prices"),
        config.model,
        distance_weights=config.estimation.distance_weights,
        planned_type=config.estimation.planned_type,
        options=config.data.format,
    )
    tables = {"estimates": estimates.parameters, "regressions": estimates.regressions}
    return estimates.model, Result("", estimates.checks, {}, tables, notes=estimates.notes)


def _baseline(calibration: Calibration) -> Result:
    parameters = calibration.model.model_dump(
        include=_PARAMETERS | {"cost_level", "alternative_cost"}
    )
    return Result(
        title="",
        checks=calibration.checks,
        results={"moments": calibration.fitted.moments(), "parameters": parameters},
        tables=baseline_tables(calibration),
        figures={"traffic": partial(figures.traffic_map, calibration.baseline)},
        notes=calibration.notes,
    )


def _projects(calibration: Calibration, config: Config) -> Result:
    projects = by_project(calibration.country.projects)
    appraisals = {
        name: appraise_segments(calibration, segments, config.finance)
        for name, segments in projects.items()
    }
    name, first = next(iter(appraisals.items()))
    checks, tables = worst(*(a.checks for a in appraisals.values())), project_tables(appraisals)
    results = {
        "projects": {n: a.summary[_HEADLINES].dropna().to_dict() for n, a in appraisals.items()}
    }
    drawings = {"gains": partial(figures.gains_map, first, name)}
    if config.restricted_models:
        models = {"as given": first, **dict(restricted_appraisals(first))}
        checks = worst(checks, checks_with_calibrations(models.values()))
        tables["restricted_models"] = summaries(models, "model")
        tables["specialization"] = traffic = specialization_traffic(models)
        network = calibration.country.network
        drawings["specialization"] = partial(figures.specialization_map, traffic, network)
    return Result("", checks, results, tables, drawings)


def _ranking(calibration: Calibration, config: Config) -> Result:
    settings = config.ranking
    ranking = rank_segments(calibration, settings.road_type, config.finance, settings.solve_in_full)
    table, notes = ranking.table, []
    if unvalued := table["rerouted_percent"].isna().sum():
        notes.append(
            f"ranking: {unvalued:,} segments have no value, since their change would disconnect "
            "the network, or make its sum over paths diverge."
        )
    if (error := ranking.errors()["rerouted"]) > _ROUGH_PERCENT:
        notes.append(
            f"ranking: it holds trade flows fixed, which misses the full gain by {error:.0f}% on "
            "average among the best segments. ranking.solve_in_full gives the full gain of more."
        )
    results = {"best": table.at[0, "name"], "mean_error_percent": ranking.errors().to_dict()}
    drawings = {"ranking": partial(figures.ranking_map, ranking, calibration.country.network)}
    return Result("", ranking.checks, {"ranking": results}, {"ranking": table}, drawings, notes)


def _joined(parts: list[Result], calibration: Calibration) -> Result:
    return Result(
        title="Roads and trade" + "".join(part.title for part in parts),
        checks=worst(*(part.checks for part in reversed(parts))),
        results={key: value for part in parts for key, value in part.results.items()},
        tables={key: table for part in parts for key, table in part.tables.items()},
        figures={key: draw for part in parts for key, draw in part.figures.items()},
        notes=list(dict.fromkeys(note for part in reversed(parts) for note in part.notes)),
        solution=calibration,
    )
