"""Well-known models, with answers from other methods. All but the first test are slow."""

import json
from pathlib import Path

import pytest

import epiecon
from epiecon.api.custom.neural import Config, build
from epiecon.runs.config_files import read_config

ROOT = Path(__file__).parents[3]
CASES = json.loads((ROOT / "tests/declared/answers.json").read_text())


def test_every_example_starts_within_its_domain(examples):
    for file in examples.glob("*.yaml"):
        if "start" in (raw := read_config(file)).values:
            subject = build(raw.validated(Config))
            assert subject.space.contains(subject.first), file.name


@pytest.mark.slow
@pytest.mark.parametrize("run", [epiecon.train, epiecon.solve])
@pytest.mark.parametrize("name", CASES)
def test_it_is_verified_and_right(name, run, case, references):
    (model, rows), limits = case(name), CASES[name]["limits"]
    result = run(model, {f"tolerance.{kind}": limit / 3 for kind, limit in limits.items()})
    assert result.verified
    for kind, error in references.errors_at(result.solution, rows).items():
        assert error < limits[kind]
