"""The commands solve, reproduce and list."""

from typing import Annotated

import typer

import epiecon
from epiecon.api import catalog
from epiecon.cli.common import ConfigArgument, OutOption, SetOption, finish, show, stderr, stdout


def solve(config: ConfigArgument, assignments: SetOption = None, out: OutOption = None) -> None:
    """Solve a model by its classical method, and check the answer."""
    from epiecon.api.sources import run_name
    from epiecon.runs.config_files import parse_assignments
    from epiecon.runs.folder import chosen_folder

    overrides = parse_assignments(assignments or [])
    name = "" if out else run_name(config, overrides)
    with chosen_folder(out, name) as folder, stderr.status("Solving"):
        result = epiecon.solve(config, overrides, out=folder)
    finish(result)


def reproduce(
    study: Annotated[str | None, typer.Argument(help="One study; by default all.")] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the finished parts of an interrupted run.")
    ] = False,
) -> None:
    """Compute a paper's tables and figures, with each printed number beside ours."""
    from epiecon.runs.config_files import parse_assignments
    from epiecon.runs.errors import InputError
    from epiecon.runs.folder import chosen_folder, in_use, latest_folder

    overrides = parse_assignments(assignments or [])
    run, verified = f"{study}-study" if study else "studies", True
    with chosen_folder(out or (latest_folder(run) if resume else None), run) as folder:
        folders = {study: folder} if study else {name: folder / name for name in catalog.STUDIES}
        if resume and not study and not any(map(in_use, folders.values())):
            raise InputError(f"There are no studies to resume in {folder}. Drop --resume to start.")
        for name, destination in folders.items():
            if not study:
                stderr.print(f"Study: {name}")
            try:
                result = epiecon.reproduce(
                    name, overrides, out=destination, resume=resume and (bool(study) or "auto")
                )
            except KeyboardInterrupt:
                if any(map(in_use, folders.values())):
                    stderr.print(
                        f"Interrupted. To go on, repeat the command with --resume --out {folder}"
                    )
                raise typer.Exit(130) from None
            show(result)
            verified &= result.verified
    raise typer.Exit(0 if verified else 1)


def list_shipped() -> None:
    """Name the shipped configs, checkpoints and studies."""
    from epiecon.runs.shipped import shipped_checkpoints, shipped_configs

    stdout.print("Configs, for train, solve and sweep", style="bold")
    configs = shipped_configs()
    width = max(map(len, configs), default=0)
    for name, path in configs.items():
        description = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        stdout.print(f"  {name:<{width}}  {description}")
    stdout.print("Checkpoints, for predict, simulate and check", style="bold")
    for name in shipped_checkpoints():
        stdout.print(f"  {name}")
    stdout.print("Studies, for reproduce", style="bold")
    for name in catalog.STUDIES:
        stdout.print(f"  {name}")
