import json
import os
import threading
from dataclasses import replace
from pathlib import Path

import pytest

import epiecon
from epiecon import Check, ConvergenceError, InputError, Result
from epiecon.runs import memory
from epiecon.runs.config_files import read_config
from epiecon.runs.files import atomic_path, write_text
from epiecon.runs.plotting import literal, panels
from epiecon.runs.result import flatten

FORMAT_1 = Path(__file__).parent / "format-1"
TOY = {"kind": "toy"}


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))


def test_format_1_is_still_read_and_written(tmp_path):
    epiecon.solve(FORMAT_1, out=tmp_path)
    old, new = summary(FORMAT_1), summary(tmp_path)
    assert new["versions"].keys() >= old["versions"].keys()
    assert new["seconds"] > 0
    for key in old.keys() - {"versions", "seconds"}:
        assert new[key] == old[key]
    written = dict(flatten(read_config(tmp_path).values))  # It may have gained keys since.
    assert written.items() >= dict(flatten(read_config(FORMAT_1).values)).items()


def test_exit_statuses_and_numbered_folders(cli):
    Path("mine.yaml").write_text("kind: toy")
    assert cli("solve", "mine.yaml").status == 0
    failed = cli("solve", "mine.yaml", "--set", "model.rate=2")
    assert failed.status == 1
    assert "Lower model.rate." in failed.stderr
    assert summary("runs/mine")["status"] == "verified"
    assert summary("runs/mine-2")["status"] == "unverified"
    assert "do not rely" in Path("runs/mine-2/report.html").read_text()
    for arguments in (["--set", "model.rate=0"], ["--out", "runs/mine"], ["--out", "mine.yaml/x"]):
        refused = cli("solve", "mine.yaml", *arguments)
        assert (refused.status, refused.stdout) == (2, "")
    assert sorted(path.name for path in Path("runs").iterdir()) == ["mine", "mine-2"]


def test_folder_is_taken_while_its_run_is_under_way(toy, tmp_path, monkeypatch):
    def solve_into_the_same_folder(config):
        with pytest.raises(InputError, match="already exists"):
            epiecon.solve(TOY, out=tmp_path)
        return Result("first", [Check("none", 0, 1)], {})

    monkeypatch.setattr(toy, "solve", solve_into_the_same_folder)
    assert epiecon.solve(TOY, out=tmp_path).verified


def test_run_without_a_solution_frees_its_folder(toy, cli, monkeypatch):
    def diverge(config):
        raise ConvergenceError("residual 3")

    monkeypatch.setattr(toy, "solve", diverge)
    Path("mine.yaml").write_text("kind: toy")
    assert cli("solve", "mine.yaml", "--out", "here") == (1, "", "No solution: residual 3\n")
    assert not Path("here").exists()


def test_figure_that_cannot_be_drawn_loses_nothing_else(toy, tmp_path, monkeypatch):
    figures = {"good": lambda: panels(literal(r"$\oops$"))[0], "bad": lambda: 1 / 0}
    solve = toy.solve
    monkeypatch.setattr(toy, "solve", lambda config: replace(solve(config), figures=figures))
    epiecon.solve(TOY, out=tmp_path)
    assert "'bad' could not be drawn" in summary(tmp_path)["notes"][-1]
    assert (tmp_path / "good.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "report.html").read_text().count('src="data:image/png') == 1


def test_users_text_stays_text(tmp_path):
    epiecon.solve(TOY, {"model.label": "=<script>{{ 6 * 7 }}"}, out=tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert "<script>" not in report
    # Title, heading, note, check, the table's header and cell, and the config.
    assert report.count("=&lt;script&gt;{{ 6 * 7 }}") == 7
    assert all(line[0] == "'" for line in (tmp_path / "labels.csv").read_text().splitlines())


@pytest.mark.parametrize("values", [[], [0, float("nan")], [-float("inf")], [1.01]])
def test_what_is_not_verified(values):
    assert Result("", [Check("error", value, 1) for value in values], {}).status == "unverified"


def test_unknown_kind_and_study_suggest_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'planner'"):
        epiecon.solve({"kind": "Planer"})
    with pytest.raises(InputError, match="Did you mean 'roads'"):
        epiecon.reproduce("road")


def test_interrupted_write_keeps_the_old_file(tmp_path):
    write_text(path := tmp_path / "file", "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_failed_write_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.file'$"):
        write_text(tmp_path / "absent" / "file", "")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_links_and_pipes_are_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to("file")
    write_text(link, "linked")
    assert (tmp_path / "file").read_text() == "linked"
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write_text, args=[pipe, "piped"], daemon=True).start()
    assert pipe.read_text() == "piped"


@pytest.mark.parametrize(
    ("membership", "limit"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_memory_granted_to_a_batch_job_is_the_limit(tmp_path, monkeypatch, membership, limit):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("200000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    memory.require_memory(1.9e8, "The grid", "Use fewer nodes.")
    with pytest.raises(InputError, match=r"grid needs about 0\.3 GB.* 0\.2 GB\. Use fewer nodes"):
        memory.require_memory(3e8, "The grid", "Use fewer nodes.")
