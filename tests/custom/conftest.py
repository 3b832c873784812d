import runpy
from pathlib import Path
from types import SimpleNamespace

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
        make_ready(value, subject.config.baseline == "fitted", subject.rng(0, 1), gridded=False)
        return subject, value

    return start
