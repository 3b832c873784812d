"""`epiecon reproduce planner`: the figures and numbers of chapter 2 of Pang (2024)."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import epiecon
from epiecon.planner import experiment_figures, figures
from epiecon.planner.arguments import LAISSEZ_FAIRE, network_of, policy_of
from epiecon.planner.config import Start
from epiecon.planner.evaluation import HealthPolicy, resting_plan, simulate
from epiecon.planner.experiments import (
    comparative_statics,
    evaluate_policy,
    payoff_matrix,
    vaccination,
    worst,
)
from epiecon.planner.model import Planner, State
from epiecon.planner.paths import dates, stacked
from epiecon.planner.saddle_path import steady_state
from epiecon.runs.checks import Check
from epiecon.runs.config import RunConfig, Section
from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.studies.planner.printed import PRINTED

if TYPE_CHECKING:
    from epiecon.hjb.solution import Solution

PENALTIES = (1.028, 3.77, 6.42)
MORTALITY_RATE, LONG_COVID_LOSS = 0.005, 0.05
OTHER = {"SIRS": "SIR", "SIR": "SIRS"}


class Checkpoints(Section):
    sirs: str = "sirs"
    sir: str = "sir"


class Config(RunConfig):
    retrain: bool = False
    """Train the two networks afresh, at `model`, in place of opening `checkpoints`."""
    model: Planner = Planner()
    """The SIRS model. SIR is the same with no waning."""
    checkpoints: Checkpoints = Checkpoints()
    start: Start = Start()


class Chapter:
    """Runs the chapter's sections in turn, and gathers what each adds."""

    def __init__(self, config: Config) -> None:
        self.models = {"SIRS": config.model, "SIR": config.model.replace(waning_rate=0.0)}
        self.networks = {name: _network(config, name, model) for name, model in self.models.items()}
        self.start = dict(zip("ksi", config.start.levels(config.model), strict=True))
        self.ours = {
            "R0 with no spending": config.model.r0,
            "contact_scale": config.model.contact_scale,
        }
        self.checks: list[Check] = []
        self.results: dict[str, Any] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self.figures: dict[str, Callable[[], Any]] = {}

    def policies_and_losses(self) -> None:
        losses: dict[str, dict[str, pd.DataFrame]] = {"misspecified": {}, LAISSEZ_FAIRE: {}}
        slices, paths = {}, {}
        for name, model in self.models.items():
            subject, value = network_of(self.networks[name])
            slices[name] = subject.slice(value)
            paths[name] = {"optimal": self.networks[name].simulate(self.start)}
            self.checks += worst(paths[name]["optimal"].attrs.pop("checks"), f"{name.lower()}_")
            for label, source in zip(losses, (OTHER[name], LAISSEZ_FAIRE), strict=True):
                policy = self.networks.get(source, source)
                found = evaluate_policy(model, policy, self.start)
                self.checks += found.checks
                paths[name][label], losses[label][name] = (
                    found.tables["path"],
                    found.tables["losses"],
                )
            steady = steady_state(model).numbers()
            self.ours |= {f"{name} steady state {key}": number for key, number in steady.items()}
            self.ours[f"{name} peak of infection"] = paths[name]["optimal"].i.max()
            self.figures[f"{name.lower()}_paths"] = partial(figures.paths, paths[name], name)
        self.ours["SIR peak with no spending"] = paths["SIR"][LAISSEZ_FAIRE].i.max()
        self.tables["losses"] = stacked(losses, ["policy", "disease"])
        self.tables["paths"] = stacked(paths, ["disease", "policy"])
        optimal = {name: cases["optimal"] for name, cases in paths.items()}
        self.figures |= {
            "policies": partial(figures.surfaces, slices),
            "compartments": partial(experiment_figures.compartments, optimal),
            "phase_diagrams": partial(figures.phase_diagrams, slices, paths),
            "losses": partial(experiment_figures.losses, losses),
        }

    def payoffs(self) -> None:
        order = ("SIR", "SIRS")
        policies = {name: self.networks.get(name, name) for name in (*order, LAISSEZ_FAIRE)}
        found = payoff_matrix({name: self.models[name] for name in order}, policies)
        self.checks += found.checks
        self.results |= found.results
        self.tables |= found.tables
        values = found.tables["payoffs"].set_index("policy")
        for (policy, disease), value in (values - values.loc["SIR", "SIR"]).stack().items():
            self.ours[f"pay-off of the {policy} policy under {disease}"] = value
        self.ours["cut-off probability of SIRS"] = found.results["cutoff_probability"]

    def immunity(self) -> None:
        cases, tables = {}, {}
        for name, model in self.models.items():
            found, other = vaccination(model), policy_of(self.networks[OTHER[name]])
            self.checks += found.checks
            optimal = dict(list(found.tables["paths"].groupby("immune")))
            misspecified = {
                share: _first_years(model, other, path) for share, path in optimal.items()
            }
            cases[name] = {"optimal": optimal, "misspecified": misspecified}
            tables[name] = found.tables["outbreaks"]
        self.tables["vaccination"] = stacked(tables, ["disease"])
        self.figures["vaccination"] = partial(experiment_figures.vaccination, cases)

    def mortality(self) -> None:
        rows = []
        for name, model in self.models.items():
            variants = {"baseline": model}
            if name == "SIRS":
                variants["Long Covid"] = model.replace(long_covid_loss=LONG_COVID_LOSS)
            for penalty in PENALTIES:
                deadly = model.replace(mortality_rate=MORTALITY_RATE, mortality_penalty=penalty)
                variants[f"penalty {penalty}"] = deadly
            paths = {}
            for label, variant in variants.items():
                found = epiecon.solve(
                    {"kind": "planner", "model": dict(variant), "start": self.start}
                )
                self.checks += found.checks
                paths[label], life = found.tables["path"], found.results.get("value_of_life")
                rows.append(
                    {
                        "disease": name,
                        "case": label,
                        "value_of_life": life,
                        **found.results["steady_state"],
                    }
                )
                if name == "SIRS":
                    self.ours[f"value of life at {label}"] = life
            title = f"{name} and its variants"
            self.figures[f"{name.lower()}_mortality"] = partial(figures.paths, paths, title)
        self.tables["mortality_steady_states"] = pd.DataFrame(rows)

    def statics(self) -> None:
        grids = {
            "contact_elasticity": np.linspace(-0.5, -0.1, 17),
            "waning_rate": np.linspace(0, 2, 17),
        }
        for parameter, values in grids.items():
            found = comparative_statics(self.models["SIRS"], parameter, values)
            self.checks += found.checks
            self.tables[f"steady_states_by_{parameter}"] = found.tables["steady_states"]
            self.figures |= {f"{key}_by_{parameter}": draw for key, draw in found.figures.items()}


def solve(config: Config) -> Result:
    chapter = Chapter(config)
    chapter.policies_and_losses()
    chapter.payoffs()
    chapter.immunity()
    chapter.mortality()
    chapter.statics()
    return Result(
        "Pang (2024), chapter 2: does epidemiology matter?",
        worst(chapter.checks),
        chapter.results,
        tables={"comparison": comparison(chapter.ours), **chapter.tables},
        figures=chapter.figures,
        notes=["A misspecified policy acts, outside its own domain, as at the nearest edge of it."],
    )


def comparison(ours: Mapping[str, float]) -> pd.DataFrame:
    rows = [
        (name, value, ours[name], "" if abs(ours[name] - value) <= last_digit else reason)
        for name, (value, last_digit, reason) in PRINTED.items()
    ]
    return pd.DataFrame(rows, columns=["quantity", "printed", "ours", "why they differ"])


def _network(config: Config, name: str, model: Planner) -> "Solution":
    if config.retrain:
        return epiecon.train(name.lower(), {"model": dict(model), "seed": config.seed}).solution
    source = getattr(config.checkpoints, name.lower())
    solution = epiecon.load(source)
    if network_of(solution)[0].model != model:
        raise InputError(
            f"The checkpoint '{source}' is not of this study's {name} model. "
            "Set retrain=true, or name your own runs in checkpoints.sirs and checkpoints.sir."
        )
    return solution


def _first_years(model: Planner, policy: HealthPolicy, optimal: pd.DataFrame) -> pd.DataFrame:
    """The epidemic under another policy, from the same start. Consumption hardly affects it."""
    first, t = optimal.iloc[0], dates(8.0)
    course = simulate(
        model, policy, resting_plan(model), State(first.k, first.s, np.log(first.i)), t[-1]
    )
    return pd.DataFrame({"s": course(t)[:, 1], "i": np.exp(course(t)[:, 2])})
