"""A user's callbacks and loggers, and TensorBoard's table of runs."""

import json
import time
from pathlib import Path

import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.loggers import CSVLogger
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2, backend_context, list_session_groups

import epiecon
from epiecon.api import catalog
from epiecon.hjb.checkpoint import read_checkpoint

BRIEF = {
    "training.max_steps": 4,
    "training.round_steps": 2,
    "training.min_points": 64,
    "network.width": 4,
    "network.start_width": 4,
}


@pytest.fixture
def train(monkeypatch, toy):
    """`epiecon.train`, with a problem whose checks cost nothing."""

    def run(changes=(), tolerance=1e-14, **arguments):
        def build(config):
            subject = toy(tolerance)
            subject.config = config
            return subject

        monkeypatch.setattr(catalog.neural("planner"), "build", build)
        return epiecon.train("sirs", BRIEF | dict(changes), **arguments)

    monkeypatch.setattr("epiecon.runs.result.png", lambda _: b"")
    return run


class Counter(Callback):
    def __init__(self):
        self.seen = []

    def on_train_epoch_end(self, trainer, pl_module):
        self.seen.append((trainer.current_epoch, trainer.global_step))


def impatient(patience):
    return EarlyStopping("train/worst_error", min_delta=1e300, patience=patience)


def test_early_stopping_ends_a_run_which_is_still_checked(train, capsys):
    result = train({"training.max_steps": 40}, callbacks=[impatient(2)])
    account = result.results["training"]
    assert (account["steps"], account["stopped_by"]) == (6, "callback")
    assert not result.verified and "drop the callback" in result.notes[-1]
    assert capsys.readouterr() == ("", "")


def test_a_callback_may_stop_in_the_middle_of_a_round(train):
    class Stop(Callback):
        def on_train_batch_start(self, trainer, *_):
            trainer.should_stop = True

    result = train(callbacks=[Stop(), EarlyStopping("error/value")])
    assert result.results["training"]["steps"] == 1


def test_callbacks_go_on_where_they_were_and_change_no_weight(train, tmp_path):
    class Unsavable(Counter):
        def state_dict(self):
            return {"path": tmp_path}

    train(callbacks=[impatient(3), Unsavable()], out=tmp_path / "a")
    counter, longer = Counter(), {"training.max_steps": 40}
    train(longer, callbacks=[impatient(3), counter], out=tmp_path / "a", resume=True)
    assert counter.seen == [(2, 6), (3, 8)]
    train({"training.max_steps": 8}, out=tmp_path / "b", logger=False)
    ours, plain = (read_checkpoint(tmp_path / name / "last.ckpt").state_dict for name in "ab")
    torch.testing.assert_close(ours, plain, rtol=0, atol=0)
    assert not (tmp_path / "b/tensorboard").exists()


def test_a_users_checkpoint_opens_in_epiecon(train, tmp_path):
    keeper = ModelCheckpoint(tmp_path, monitor="error/value")
    result = train(callbacks=[keeper, TQDMProgressBar()])
    solution = epiecon.load(keeper.best_model_path)
    assert not solution.verified
    assert solution.check().checks[0].value == keeper.best_model_score == result.checks[0].value


def test_a_users_logger_gets_the_config_the_course_and_the_verdict(train, tmp_path):
    logger = CSVLogger(tmp_path / "logs")
    result = train({"seed": 7}, logger=logger, out=tmp_path / "run")
    rows = pd.read_csv(Path(logger.log_dir) / "metrics.csv").groupby("step").last()
    assert rows["train/residual"].dropna().index.tolist() == [1, 2, 3, 4]
    assert rows["error/value"].dropna().tolist() == pytest.approx(result.tables["training"].value)
    assert rows["result/verified"][4] == 0
    assert "seed: 7" in (Path(logger.log_dir) / "hparams.yaml").read_text()
    assert list(tmp_path.glob("run/tensorboard/events*"))


@pytest.mark.parametrize("wrong", [{"callbacks": [EarlyStopping]}, {"logger": "csv"}])
def test_what_is_not_lightnings_is_refused_before_any_file(train, tmp_path, wrong):
    with pytest.raises(epiecon.InputError, match=f"`{next(iter(wrong))}` takes instances"):
        train(out=tmp_path / "run", **wrong)
    assert not (tmp_path / "run").exists()


def hparams_table(folder):
    """The rows that TensorBoard's own plugin would serve."""
    events = plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory(str(folder))
    events.Reload()
    provider = data_provider.MultiplexerDataProvider(events, str(folder))
    context = backend_context.Context(TBContext(data_provider=provider))
    request = api_pb2.ListSessionGroupsRequest(
        slice_size=9, allowed_statuses=api_pb2.Status.values()
    )
    groups = list_session_groups.Handler(RequestContext(), context, "", request).run()
    return {
        Path(group.name).parts[0]: {"seed": group.hparams["seed"].number_value}
        | {metric.name.tag: metric.value for metric in group.metric_values}
        for group in groups.session_groups
    }


def test_tensorboard_compares_runs_by_checked_error_seconds_and_verdict(train, tmp_path):
    train({"seed": 1}, out=tmp_path / "failed")
    train({"seed": 2}, out=tmp_path / "resumed")
    time.sleep(1)  # Event files are ordered by the second in their names.
    train({"seed": 2, "training.max_steps": 6}, 10.0, out=tmp_path / "resumed", resume=True)
    table = hparams_table(tmp_path)
    for name, seed, verified in (("failed", 1, 0), ("resumed", 2, 1)):
        summary, row = json.loads((tmp_path / name / "summary.json").read_text()), table[name]
        (check,) = summary["checks"]
        assert (row["seed"], row["result/verified"]) == (seed, verified)
        assert row["result/seconds"] == pytest.approx(summary["seconds"])
        assert row["checked/value"] == pytest.approx(check["value"])
        assert row["result/worst_error"] == pytest.approx(check["value"] / check["tolerance"])
