import json
from pathlib import Path

import pandas as pd
import pytest

import epiecon
from epiecon.hospitals import Province
from epiecon.studies.hospitals import printed, scenarios, study


def test_every_table_and_figure_is_listed():
    numbers = {"Table": "1 2 3 A1 A2 A3 A4", "Figure": "1 2 3 4 5 6 7 8 A1 A2 A3 A4"}
    expected = [f"{kind} {number}" for kind, text in numbers.items() for number in text.split()]
    assert [exhibit.name for exhibit in printed.exhibits("", "", "", "")] == expected


def test_patients_take_the_quicker_mode():
    modes = study._modes(Province().draw().hours, seed=0)
    assert modes["minimum"] == pytest.approx(modes["rail"].clip(max=modes["road"]))
    assert {k: hours.mean() for k, hours in modes.items()} == pytest.approx(printed.MEAN_HOURS)


@pytest.mark.slow
def test_the_study_goes_on_after_an_interruption(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(scenarios, "more_beds", interrupt)
        epiecon.reproduce("hospitals", out="run")
    monkeypatch.setattr(study, "simulate_admissions", interrupt)
    assert cli("reproduce", "hospitals", "--out", "run", "--resume").status == 0

    calibration = pd.read_csv("run/calibration.csv")
    assert calibration["ours"][:5].tolist() == pytest.approx(list(calibration["printed"][:5]), 5e-3)
    assert calibration["ours"].iloc[-1] == pytest.approx(0.065, abs=0.005)
    means = pd.read_csv("run/table_A1.csv", index_col="mean")["simulated"]
    assert 0.05 < means["Mortality"] < 0.08
    assert means["Treated in another city"] < 0.1
    assert (pd.read_csv("run/table_1.csv")["simulated"] < 0).sum() == 6
    assert pd.read_csv("run/bed_expansion.csv")["simulated"][0] > 0
    listed = json.loads(Path("run/summary.json").read_text())["results"]["exhibits"]
    details = {row["exhibit"]: row["detail"] for row in listed}
    assert not any("did not compute" in detail for detail in details.values())
    assert all("against" in details[name] for name in ("Table 3", "Figure 8"))
    assert "where the paper's falls" in details["Figure 6"]
    assert len(list(Path("run").glob("*.png"))) == 5
