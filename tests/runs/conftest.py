"""A model small enough to show what the machinery around every model does."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pydantic import Field

from epiecon import Check, Result
from epiecon.api import catalog
from epiecon.runs.config import DataPath, RunConfig, Section
from epiecon.tables import TableOptions


class Model(Section):
    rate: float = Field(0.5, gt=0)
    periods: int = 1
    label: str = "plain"
    is_open: bool = False
    weights: tuple[float, ...] = ()
    by_country: dict[str, float] = Field(default_factory=dict)


class Data(Section):
    path: DataPath | None = None
    more: tuple[DataPath, ...] = ()
    format: TableOptions = TableOptions()


class Config(RunConfig):
    model: Model = Model()
    data: Data = Data()


def solve(config):
    model = config.model
    return Result(
        title=model.label,
        checks=[Check("rate", model.rate, 1, model.label, "Lower model.rate.")],
        results={
            "steady_state": {"k": np.float64(round(model.rate * model.periods, 12))},
            "weights": np.array(model.weights),
            "undefined": np.nan,
        },
        tables={"labels": pd.DataFrame({model.label: [model.label]})},
        notes=[model.label],
    )


@pytest.fixture(autouse=True, scope="module")
def toy():
    subject = SimpleNamespace(Config=Config, solve=solve, __spec__=None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "toy_subject", subject)
        patch.setitem(catalog.CLASSICAL, "toy", "toy_subject")
        yield subject
