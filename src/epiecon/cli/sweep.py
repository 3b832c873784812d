"""The command sweep."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epiecon.cli.common import ConfigArgument, SetOption, stderr


def sweep(
    config: ConfigArgument,
    over: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2...", help="A key and its values. Repeatable.")
    ],
    assignments: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default runs/NAME-sweep.")
    ] = None,
    train: Annotated[
        bool, typer.Option("--train", help="Use the neural solver where a model has both.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    # A sweep always resumes, but those who train will type this out of habit.
    resume: Annotated[bool, typer.Option("--resume", hidden=True)] = False,
) -> None:
    """Run a config over a grid, and write one table as CSV. Repeat the command to resume."""
    from epiecon.api.sweeping.folder import TABLE, default_sweep_folder
    from epiecon.api.sweeping.grid import parse_grid
    from epiecon.api.sweeping.run import Sweep
    from epiecon.runs.config_files import parse_assignments
    from epiecon.tables import write_csv

    overrides = parse_assignments(assignments or [])
    job = Sweep(config, parse_grid(over), overrides, train, workers, scheduler)
    folder = out or default_sweep_folder(job.name, job.purpose)
    place = f", on the workers of {scheduler} as they become free" if scheduler else ""
    verb = "Training" if all(p.task.train for p in job.points if p.task) else "Solving"
    stderr.print(f"{verb} at {len(job.points):,} points into {folder}{place}")
    try:
        table = job.run(folder)
    except KeyboardInterrupt:
        stderr.print("Interrupted. Finished runs are kept: repeat the command to go on.")
        raise typer.Exit(130) from None
    write_csv(table, sys.stdout)
    counts = table["status"].value_counts()
    stderr.print(f"{', '.join(f'{n} {s}' for s, n in counts.items())}. Table: {folder / TABLE}")
    raise typer.Exit(0 if list(counts.index) == ["verified"] else 1)
