import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from epiecon.api.declared.neural import Config, build
from epiecon.hjb.declared.starting import make_ready
from epiecon.model.loading import described

EXAMPLES = Path(__file__).parents[2] / "examples" / "models"


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES


@pytest.fixture(scope="session")
def example():
    """The class that FILE.py:Class names among the examples."""
    return lambda name: described(f"{EXAMPLES}/{name}")[0]


@pytest.fixture(scope="session")
def references():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("references.py"))))


@pytest.fixture(scope="session")
def untrained():
    """A model's subject and its value function, which is the baseline alone."""

    def start(model, **keys):
        declared, named = described(model)
        subject = build(Config(**named | keys), declared)
        value = subject.new_value()
        make_ready(value, subject.config.baseline == "fitted", subject.rng(0, 1))
        return subject, value

    return start


@pytest.fixture(scope="session")
def case():
    """A well-known model, and a table of its answers by another method."""
    root = EXAMPLES.parents[1]
    cases = json.loads((root / "tests/declared/answers.json").read_text())

    def read(name):
        found = cases[name]
        model = described(f"{root}/{found['model']}")[0](**found["set"])
        return model, pd.DataFrame(found["rows"], columns=found["columns"])

    return read
