"""The `epiecon` command, and its exit statuses."""

import io
import sys
import warnings
from typing import Any

import typer

from epiecon.cli import classical, estimate, neural, sweep
from epiecon.cli.common import stderr
from epiecon.runs.audience import called_by
from epiecon.runs.errors import ConvergenceError, InputError

app = typer.Typer(
    help="Economic models of epidemics and health care, each answer with a check of its error.",
    epilog="Exit status: 0 verified, 1 a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(neural.train)
app.command()(classical.solve)
app.command()(neural.predict)
app.command()(neural.simulate)
app.command()(neural.check)
app.command()(estimate.estimate)
app.command()(sweep.sweep)
app.command()(classical.reproduce)
app.command("list")(classical.list_shipped)


@called_by("command")
def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # The terminal's encoding may have no place for a user's names.
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="epiecon")
    except (InputError, OSError) as error:
        stderr.print(f"Error: {error}")
        sys.exit(2)
    except ConvergenceError as error:
        stderr.print(f"No solution: {error}")
        sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    stderr.print(f"Warning: {message}")
