import json
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import epiecon
from epiecon import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"simulation.cities": 16, "simulation.sectors": 4}


def test_the_simulated_run_is_marked_and_reads_back(cli, tmp_path):
    sizes = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    outcome = cli("solve", "roads", *sizes, "--set", "restricted_models=true", "--out", "first")
    assert outcome.status == 0
    assert "simulated" in outcome.stdout
    folder = tmp_path / "first"
    drawn = {path.stem for path in folder.glob("*.png")}
    assert drawn == {"traffic", "gains", "ranking", "specialization"}
    assert len(pd.read_csv(folder / "restricted_models.csv")) == 5
    results = json.loads((folder / "summary.json").read_text())["results"]
    again = epiecon.solve("roads", {"data.folder": "first"})
    assert "simulated" not in again.title
    assert again.results["projects"]["all"] == pytest.approx(results["projects"]["all"])


def test_a_map_stands_in_for_the_edges(tmp_path):
    (tmp_path / "Nodes.csv").write_text(
        "node;lon;lat;workers;gdp\n01;0;0,1;5;10\n02;1;0;3;4\n03;2;0,1;4;9\n"
    )
    with pytest.raises(InputError, match=r"needs edges\.csv, or else"):
        epiecon.solve("roads", {"data.folder": tmp_path})
    (tmp_path / "points.csv").write_text("node,lon,lat\na,0,0\nb,1,0\nc,2,0\n")
    (tmp_path / "lines.csv").write_text("from,to\na,b\nb,c\n")
    result = epiecon.solve("roads", {"data.folder": tmp_path})
    assert result.verified
    assert set(result.tables["ranking"]["name"]) == {"01–02", "02–03"}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("model.route_elasticity=10", "spectral radius"),
        ("model.scale_elasticity=0.2", "scale_elasticity must be below"),
        ("ranking.road_type=motorway", "no entry for the road types motorway"),
        ("data.folder=nowhere", "not a folder"),
    ],
)
def test_bad_settings_exit_with_2(cli, assignment, message):
    outcome = cli("solve", "roads", "--set", "simulation.cities=16", "--set", assignment)
    assert outcome.status == 2
    assert message in outcome.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("name", "nodes"), [("china", 277), ("africa", 1379)])
def test_examples(data_folder, tmp_path, name, nodes):
    prepare = runpy.run_path(str(EXAMPLES / f"roads_{name}.py"))["prepare"]
    result = epiecon.solve(prepare(data_folder, tmp_path / "tables"))
    assert result.verified
    assert len(result.solution.country.network.nodes) == nodes
    assert result.tables["ranking"]["net_return_percent"].dropna().is_monotonic_decreasing
    assert result.results["ranking"]["mean_error_percent"]["rerouted"] < 3


@pytest.mark.slow
def test_expressways_everywhere_narrow_the_wages_of_chinas_cities(data_folder, tmp_path):
    command = [sys.executable, EXAMPLES / "roads_china_wages.py", data_folder, tmp_path]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    rows = {name: values for name, *values in map(str.split, lines)}
    assert rows["verified"] == ["True", "True"]
    assert float(rows["dispersion_points"][1]) < -1
