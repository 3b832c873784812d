"""The commands train, predict, simulate and check."""

import signal
import sys
import tempfile
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import epiecon
from epiecon.cli.common import ConfigArgument, OutOption, SetOption, finish, stderr

CheckpointArgument = Annotated[
    str, typer.Argument(metavar="CHECKPOINT", help="A file, a run folder or a shipped name.")
]
ModelOption = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:Class", help="Your own model, if the checkpoint is of one."),
]


def train(
    config: ConfigArgument,
    assignments: SetOption = None,
    out: OutOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue an unfinished run.")] = False,
    start_or_resume: Annotated[
        bool, typer.Option("--start-or-resume", help="As --resume, but start if there is no run.")
    ] = False,
) -> None:
    """Train a neural value function, and check it."""
    from epiecon.hjb.processes import EVERYWHERE, joined
    from epiecon.runs.config_files import parse_assignments

    processes = joined()
    first = processes.rank == 0
    try:
        with ExitStack() as held:
            with processes.failing_together():
                overrides = parse_assignments(assignments or [])
                chosen = _run_folder(config, overrides, out, resume or start_or_resume, first)
                folder = held.enter_context(chosen)
            if first:
                stderr.print(f"Training into {folder}. To watch: tensorboard --logdir {folder}")
            try:
                result = epiecon.train(
                    config, overrides, out=folder, resume="auto" if start_or_resume else resume
                )
            except KeyboardInterrupt:
                stderr.print(
                    f"Interrupted. To go on, repeat the command with --resume --out {folder}"
                )
                raise typer.Exit(130) from None
    except Exception as error:
        if EVERYWHERE in getattr(error, "__notes__", ()):
            # Once one process has ended, torchrun would stop the others before they have spoken.
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            processes.wait_for_all()
            if not first:
                raise typer.Exit(1 if isinstance(error, epiecon.ConvergenceError) else 2) from None
        raise
    # If another process exited with 1, torchrun would stop the first in the middle of its report.
    if first:
        finish(result)


def _run_folder(
    config: str, overrides: dict[str, Any], out: Path | None, resume: bool, first: bool
) -> AbstractContextManager[Path]:
    from epiecon.api.sources import run_name
    from epiecon.runs.folder import chosen_folder, latest_folder
    from epiecon.runs.lock import LOCK

    name, beside = run_name(config, overrides), Path(config)
    beside = beside if beside.is_dir() else beside.parent
    is_a_runs_own = name == "config" and any((beside / f).exists() for f in ("last.ckpt", LOCK))
    if out is None and resume and is_a_runs_own:
        out = beside
    elif out is None and (resume or not first):  # Only the first process uses the folder.
        out = latest_folder(name)
    return chosen_folder(out, name)


def predict(
    checkpoint: CheckpointArgument,
    states: Annotated[str, typer.Argument(help="A table of states, or - for standard input.")],
    options: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="KEY=VALUE", help="An option of the table reader."),
    ] = None,
    model: ModelOption = None,
    marginal: Annotated[
        bool, typer.Option("--marginal", help="Add dv_NAME, the marginal value of each state.")
    ] = False,
) -> None:
    """Write the states as CSV, with value and controls added."""
    from epiecon.tables import TableOptions, write_csv

    chosen = TableOptions.from_assignments(options or []).model_dump(exclude_unset=True)
    chunks = epiecon.load(checkpoint, model).predict_in_chunks(states, chosen, marginal=marginal)
    # A bad row near the end must not leave half an answer behind.
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spool:
        for number, chunk in enumerate(chunks):
            write_csv(chunk, spool, header=number == 0)
        spool.seek(0)
        sys.stdout.buffer.writelines(iter(partial(spool.buffer.read, 2**20), b""))


def simulate(
    checkpoint: CheckpointArgument,
    start: Annotated[
        str | None, typer.Option("--from", metavar="k=280,s=0.99,i=0.01", help="The first state.")
    ] = None,
    horizon: Annotated[float | None, typer.Option(help="In the model's unit of time.")] = None,
    model: ModelOption = None,
) -> None:
    """Write the optimal path from a state as CSV, and check it."""
    from epiecon.runs.checks import all_passed
    from epiecon.runs.config_files import parse_assignments
    from epiecon.tables import write_csv

    state = parse_assignments(start.split(",") if start else [])
    path = epiecon.load(checkpoint, model).simulate(state, horizon)
    checks = path.attrs.pop("checks")
    write_csv(path, sys.stdout)
    for passed in (check for check in checks if check.passed):
        stderr.print(str(passed))
    raise typer.Exit(0 if all_passed(checks) else 1)


def check(
    checkpoint: CheckpointArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write a report into this folder.")
    ] = None,
    model: ModelOption = None,
) -> None:
    """Repeat the checks of a checkpoint."""
    with stderr.status("Checking"):
        result = epiecon.load(checkpoint, model).check(out)
    finish(result)
