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
) -> None:
    """Compute a paper's tables and figures, with each printed number beside ours."""
    from epiecon.runs.config_files import parse_assignments
    from epiecon.runs.folder import chosen_folder

    overrides = parse_assignments(assignments or [])
    verified = True
    with chosen_folder(out, f"{study}-study" if study else "studies") as folder:
        folders = {study: folder} if study else {name: folder / name for name in catalog.STUDIES}
        for name, destination in folders.items():
            with stderr.status("Reproducing"):
                result = epiecon.reproduce(name, overrides, out=destination)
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
