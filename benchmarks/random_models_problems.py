"""The problem of each seed: its class, its keys, its limits and its reference."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import random_models_declarations as models
import random_models_draws as draws
import random_models_epidemics as epidemics
import random_models_growth as growth
import random_models_portfolios as portfolios
from random_models_richardson import scale

from epiecon.custom import Discrete, Model

HERE = Path(__file__).resolve().parent
RANDOM_STATES = 40


class Family(NamedTuple):
    draw: Callable
    model: type[Model]
    solve: Callable
    value_limit: float = 3e-4
    controls_limit: float = 3e-3

    @property
    def name(self) -> str:
        return self.draw.__name__


GROUPS = {
    "epidemics": [
        Family(draws.linear_treatment, models.Treatment, epidemics.treatment),
        Family(draws.lockdown, models.Lockdown, epidemics.lockdown),
        Family(draws.convex_treatment, models.Treatment, epidemics.treatment),
        Family(draws.hospital_cap, models.HospitalCap, epidemics.hospital_cap),
        Family(draws.waning_lockdown, models.Lockdown, epidemics.lockdown),
        Family(draws.noisy_treatment, models.NoisyTreatment, epidemics.treatment),
        Family(draws.distancing, models.Distancing, epidemics.distancing),
        Family(draws.lockdown_with_wages, models.LockdownWithWages, epidemics.lockdown),
        Family(
            draws.random_transmission,
            models.RandomTransmission,
            epidemics.random_transmission,
            value_limit=3e-3,
            controls_limit=3e-2,
        ),
    ],
    "growth": [
        Family(draws.skiba, models.Skiba, growth.skiba),
        Family(draws.lake, models.Lake, growth.lake),
        Family(draws.poverty_trap, models.PovertyTrap, growth.poverty_trap),
        Family(draws.noisy_skiba, models.NoisySkiba, growth.skiba),
        Family(draws.noisy_lake, models.NoisyLake, growth.lake),
        Family(draws.skiba_with_cycles, models.SkibaWithCycles, growth.skiba),
        Family(draws.poverty_trap_with_shocks, models.PovertyTrapWithShocks, growth.poverty_trap),
    ],
    "portfolios": [
        Family(draws.merton, models.Merton, portfolios.merton),
        Family(draws.terminal_wealth, models.TerminalWealth, portfolios.terminal_wealth),
        Family(draws.investor, models.Investor, portfolios.investor),
        Family(draws.merton_with_bequest, models.MertonWithBequest, portfolios.merton),
        Family(draws.moving_premium, models.MovingPremium, portfolios.moving_premium),
        Family(draws.unemployment, models.Unemployment, portfolios.investor),
        Family(draws.merton_with_crashes, models.MertonWithCrashes, portfolios.merton),
        Family(draws.risky_income, models.RiskyIncome, portfolios.risky_income),
        Family(draws.life_cycle, models.LifeCycle, portfolios.investor),
        Family(
            draws.terminal_wealth_with_rates,
            models.TerminalWealthWithRates,
            portfolios.terminal_wealth,
        ),
        Family(draws.permanent_income, models.PermanentIncome, portfolios.investor),
    ],
}


class Error(NamedTuple):
    """The worst relative errors over a problem's states."""

    measured: float  # against the reference
    certain: float  # what is left once each state's own error is taken off


@dataclass(frozen=True)
class Problem:
    seed: int
    group: str
    family: Family
    parameters: dict[str, float]

    @property
    def model(self) -> Model:
        return self.family.model(**self.parameters)

    @property
    def source(self) -> str:
        return f"{HERE / 'random_models.py'}:{self.family.model.__name__}"

    @property
    def limits(self) -> dict[str, float]:
        return {"value": self.family.value_limit, "controls": self.family.controls_limit}

    @property
    def keys(self) -> dict[str, float]:
        """The parameters, and tolerances of a third of the limits."""
        keys = {f"model.{name}": value for name, value in self.parameters.items()}
        return keys | {f"tolerance.{name}": limit / 3 for name, limit in self.limits.items()}

    def reference(self) -> pd.DataFrame:
        """States, then the value and controls, then NAME_error. A NaN control is not judged."""
        file = cache_folder() / f"reference-{self.seed}.csv"
        if not file.exists():
            states = _states(self.model, np.random.default_rng([self.seed, 1]))
            partial = file.with_suffix(f".{os.getpid()}")
            states.join(self.family.solve(self.model, states)).to_csv(partial, index=False)
            partial.replace(file)
        return pd.read_csv(file, float_precision="round_trip")

    def errors(self, predict: Callable[[pd.DataFrame], pd.DataFrame]) -> dict[str, Error]:
        """The errors of the value and of the controls that `predict` gives for the states."""
        rows = self.reference()
        found = predict(rows.iloc[:, : rows.columns.get_loc("value")])
        worst = {}
        for name in ["value", *self.model.controls()]:
            truth, own = rows[name].to_numpy(), rows[f"{name}_error"].to_numpy()
            gap = np.nan_to_num(np.abs(np.asarray(found[name], float) - truth), nan=np.inf)
            relative = np.array([gap, gap - own]) / scale(truth)
            worst[name] = relative[:, np.isfinite(truth)].max(axis=1, initial=0.0)
        value, controls = worst.pop("value"), np.max(list(worst.values()), axis=0)
        return {"value": Error(*value.tolist()), "controls": Error(*controls.tolist())}


def problem(seed: int) -> Problem:
    """Seeds take the groups in turn, and the families of each group in turn."""
    turn, index = divmod(seed, len(GROUPS))
    group, families = list(GROUPS.items())[index]
    family = families[turn % len(families)]
    return Problem(seed, group, family, family.draw(draws.Dice(seed)))


@cache
def cache_folder() -> Path:
    """Named by the source of the problems and references, so that an edit is never missed."""
    source = b"".join(file.read_bytes() for file in sorted(HERE.glob("random_models_*.py")))
    name = f"epiecon-random-models-{hashlib.sha256(source).hexdigest()[:12]}"
    folder = Path(tempfile.gettempdir()) / name
    folder.mkdir(exist_ok=True)
    return folder


def _states(model: Model, generator: np.random.Generator) -> pd.DataFrame:
    """Random states of the domain, then its corners at the first date."""
    count, drawn, ends = 4 * RANDOM_STATES, {}, {}
    for name, state in model.states().items():
        if isinstance(state, Discrete):
            drawn[name], ends[name] = generator.choice(state.values, count), state.values
            continue
        ends[name] = state.low, state.high
        drawn[name] = generator.uniform(*ends[name], count)
        if state.high > 50 * state.low > 0:  # even draws would miss the start of an outbreak
            drawn[name][::2] = np.exp(generator.uniform(*np.log(ends[name]), count // 2))
    if hasattr(model, "horizon"):
        drawn["t"], ends["t"] = generator.uniform(0, 0.98 * model.horizon, count), [0.0]
    inside = pd.DataFrame(drawn)
    corners = pd.DataFrame(product(*ends.values()), columns=list(ends), dtype=float)
    if isinstance(model, models.Outbreak):
        inside = inside[model.feasible(inside)]
        corners["s"] = np.minimum(corners.s, 1 - corners.i - 1e-12)
    return pd.concat([inside[:RANDOM_STATES], corners], ignore_index=True)
