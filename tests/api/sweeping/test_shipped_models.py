import numpy as np
import pytest

import epiecon
from epiecon.api.sweeping.run import Sweep


def test_rows_equal_single_runs():
    rates = [0.5, 1.5]
    table = epiecon.sweep("sirs", {"model.waning_rate": rates}, workers=1)
    alone = epiecon.solve("sirs", {"model.waning_rate": rates[1]}).results["steady_state"]["k"]
    assert table.status.tolist() == ["verified"] * 2
    assert np.isclose(table["results.steady_state.k"], alone, rtol=1e-10).tolist() == [False, True]


def test_sweeping_the_network_implies_training():
    job = Sweep("sirs", {"network.width": [16]}, None, False, None, None)
    assert job.points[0].task.train


@pytest.mark.slow
def test_trained_points_keep_checkpoints_that_load(tmp_path):
    short = {"training.max_steps": 2, "check_paths": 2}
    with pytest.warns(UserWarning, match="2 of 2 points"):
        table = epiecon.sweep("sirs", {"seed": [1, 2]}, short, out=tmp_path, workers=1)
    assert table.status.tolist() == ["unverified"] * 2
    first, second = (epiecon.load(folder).check().checks[0] for folder in table.folder)
    assert first.value != second.value
    np.testing.assert_allclose(table[f"checks.{first.name}"], [first.value, second.value])
