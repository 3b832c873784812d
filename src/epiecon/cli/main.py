"""The `epiecon` command, and its exit statuses."""

import sys

import typer

from epiecon.cli import classical
from epiecon.cli.common import stderr
from epiecon.runs.errors import ConvergenceError, InputError

app = typer.Typer(
    help="Economic models of epidemics and health care, each answer with a check of its error.",
    epilog="Exit status: 0 verified, 1 a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(classical.solve)
app.command()(classical.reproduce)
app.command("list")(classical.list_shipped)


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="epiecon")
    except (InputError, OSError) as error:
        stderr.print(f"Error: {error}")
        sys.exit(2)
    except ConvergenceError as error:
        stderr.print(f"No solution: {error}")
        sys.exit(1)
