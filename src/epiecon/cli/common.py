"""Arguments that several commands share, and how a result is shown."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from epiecon.runs.result import Result

MAX_NUMBERS_SHOWN = 30

ConfigArgument = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A YAML file, a shipped name or FILE.py:Class.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the config. Repeatable."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
]

# Users' text stays text: no markup is read in it.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def show(result: "Result") -> None:
    """Print the headline numbers, the checks and where the files are."""
    from epiecon.runs.report import format_cell
    from epiecon.runs.result import headline_numbers

    stdout.print(result.title, style="bold")
    numbers = headline_numbers(result)
    width = max((len(key) for key, _ in numbers[:MAX_NUMBERS_SHOWN]), default=0)
    for key, value in numbers[:MAX_NUMBERS_SHOWN]:
        stdout.print(f"  {key:<{width}}  {format_cell(value)}")
    if len(numbers) > MAX_NUMBERS_SHOWN:
        stdout.print(f"  and {len(numbers) - MAX_NUMBERS_SHOWN} more in summary.json")
    table = Table(box=None)
    for heading in ("check", "error", "tolerance", ""):
        table.add_column(heading, overflow="fold")
    for check in result.checks:
        outcome = Text("passed", "green") if check.passed else Text("FAILED", "bold red")
        table.add_row(Text(check.name), f"{check.value:.1e}", f"{check.tolerance:.1e}", outcome)
    stdout.print()
    stdout.print(table)
    stdout.print()
    for note in result.notes:
        stderr.print(f"Note: {note}")
    for check in result.checks:
        if not check.passed:
            stderr.print(str(check))
    where = f". Report: {result.folder / 'report.html'}" if result.folder else ""
    stdout.print(f"{result.verdict} ({result.seconds:.1f} s){where}", style="bold")


def finish(result: "Result") -> None:
    """Show the result, and exit with 1 unless it is verified."""
    show(result)
    raise typer.Exit(0 if result.verified else 1)
