import json
import os
import runpy
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

# Tests run in parallel processes, whose thread pools would fight over the cores.
if "PYTEST_XDIST_WORKER" in os.environ:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"

import pandas as pd
import pytest
from hypothesis import settings

from epiecon.api.custom.neural import Config, build
from epiecon.cli.main import main
from epiecon.hjb.declared.starting import make_ready
from epiecon.model.loading import described

TESTS = Path(__file__).parent
EXAMPLES = TESTS.parent / "examples" / "models"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real public data."""
    if not os.environ.get("EPIECON_DATA"):
        pytest.skip("EPIECON_DATA is not set")
    return Path(os.environ["EPIECON_DATA"])


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES


@pytest.fixture(scope="session")
def example():
    """The class that FILE.py:Class names among the examples."""
    return lambda name: described(f"{EXAMPLES}/{name}")[0]


@pytest.fixture(scope="session")
def references():
    return SimpleNamespace(**runpy.run_path(str(TESTS / "declared/references.py")))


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
