"""`epiecon solve roads`: calibrate a country, value its projects and rank its segments."""

from functools import partial
from typing import Any

from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.trade import figures
from epiecon.trade.appraisal import appraise_segments
from epiecon.trade.calibration import Calibration, calibrate
from epiecon.trade.config import RoadData, RoadsConfig
from epiecon.trade.country import read_country
from epiecon.trade.markets.checks import worst
from epiecon.trade.projects import by_project
from epiecon.trade.ranking import rank_segments
from epiecon.trade.reporting import baseline_tables, project_tables, summaries
from epiecon.trade.simulation import simulate_country
from epiecon.trade.sources import find_tables
from epiecon.trade.transport.road_graph import edges_from_road_graph
from epiecon.trade.variants import restricted_appraisals

Config = RoadsConfig

_COUNTRY_TABLES = ["nodes", "edges", "sectors", "inputs", "sales", "projects"]
_MAP_TABLES = ["points", "lines"]
_HEADLINES = ["welfare_percent", "net_return_percent", "domestic_trade_percent", "exports_percent"]
_ROUGH_PERCENT = 5
_PARAMETERS = {"road_costs", "route_elasticity", "port_elasticity", "heaviness_elasticity"}


def solve(config: Config) -> Result:
    sources, inputs = _sources(config)
    tables = {name: sources[name] for name in _COUNTRY_TABLES if name in sources}
    country = read_country(**tables, options=config.data.format if config.data.folder else None)
    model = config.model
    parts: list[Result] = []
    calibration = calibrate(country, model, config.targets, config.estimation.distance_weights)
    if country.projects is not None:
        parts.insert(0, _projects(calibration, config))
    elif config.restricted_models:
        raise InputError("restricted_models needs a projects table, to have something to value.")
    if config.ranking.enabled:
        parts.append(_ranking(calibration, config))
    return _joined([*parts, _baseline(calibration), inputs], calibration)


def _sources(config: Config) -> tuple[dict[str, Any], Result]:
    """The tables to read, and the part of the result that saves those which were made here."""
    if config.data.folder is None:
        size = config.simulation
        made = simulate_country(size.cities, size.sectors, config.seed).tables
        note = "The country is simulated. Its tables, saved with this run, show the input layout."
        return made, Result(" (simulated data)", [], {}, made, notes=[note])
    optional = [*_COUNTRY_TABLES, *_MAP_TABLES]
    files = find_tables(config.data.folder, ["nodes"], optional)
    made = {} if "edges" in files else {"edges": _edges_from_map(files, config.data)}
    return files | made, Result("", [], {}, made)


def _edges_from_map(files: dict[str, Any], data: RoadData) -> Any:
    if not all(name in files for name in _MAP_TABLES):
        raise InputError(f"{data.folder} needs edges.csv, or else points.csv and lines.csv.")
    sources = files["nodes"], files["points"], files["lines"]
    return edges_from_road_graph(*sources, data.radius_km, data.format)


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
    if config.restricted_models:
        models = {"as given": first, **dict(restricted_appraisals(first))}
        checks = worst(checks, *([*a.calibration.checks, *a.checks] for a in models.values()))
        tables["restricted_models"] = summaries(models, "model")
    drawings = {"gains": partial(figures.gains_map, first, name)}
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
        notes=[note for part in reversed(parts) for note in part.notes],
        solution=calibration,
    )
