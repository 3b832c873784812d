"""The manual's examples run as typed, on the simulated tables."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

from epiecon import estimate

ROOT = Path(__file__).parents[2]
DATA = ROOT / "examples" / "data"
PAGE = (ROOT / "docs" / "estimators.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", re.findall(r"^epiecon (.+)", PAGE, re.MULTILINE))
def test_command(cli, monkeypatch, command):
    monkeypatch.chdir(DATA)
    outcome = cli(*shlex.split(command))
    assert (outcome.status, "Warning" in outcome.stderr) == (0, False)


def test_python(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    (script := tmp_path / "example.py").write_text(re.search(r"```python(.+?)```", PAGE, re.S)[1])
    names = runpy.run_path(script)
    assert names["fit"].verified
    assert names["pooled"].verified


def test_the_tables_have_the_truth_that_they_state():
    simulate, random = runpy.run_path(DATA / "simulate.py"), np.random.default_rng(1)
    visits = simulate["visits"](random, 5000)
    visits = estimate("poisson", visits, "visits ~ treated | id + year", cluster="id")
    stays = simulate["stays"](random, 5000)
    stays = estimate(
        "cox", stays, "days ~ stent + age | hospital", event="status == 2", entry="arrival"
    )
    assert abs(visits.coef["treated"] - 0.3) < 3 * visits.se["treated"]
    assert abs(stays.coef["stent"] + 0.5) < 3 * stays.se["stent"]
