"""The command estimate."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epiecon.cli.common import stderr, stdout
from epiecon.runs.errors import InputError

_KINDS = "ols, iv, logit, poisson, negbin, clogit, truncated-poisson, hurdle, zinb or cox."


def estimate(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    data: Annotated[
        str, typer.Argument(metavar="DATA", help="A CSV, Excel, Stata or Parquet file, or -.")
    ],
    formula: Annotated[
        str, typer.Argument(metavar="FORMULA", help="As in fixest: 'y ~ x1 + x2 | unit + year'.")
    ],
    cluster: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="Cluster the errors. Once or twice.")
    ] = None,
    vcov: Annotated[
        str | None, typer.Option(metavar="model|robust", help="The errors, if not clustered.")
    ] = None,
    weights: Annotated[str | None, typer.Option(metavar="COL", help="Row weights.")] = None,
    event: Annotated[
        str | None,
        typer.Option(metavar="COL", help="cox: 1 for the event and else 0, or as 'status == 2'."),
    ] = None,
    entry: Annotated[
        str | None, typer.Option(metavar="COL", help="cox: the time after which a row is at risk.")
    ] = None,
    ties: Annotated[
        str | None, typer.Option(metavar="efron|breslow", help="cox: by default efron.")
    ] = None,
    inflate: Annotated[
        str | None, typer.Option(metavar="TERMS", help="zinb: the terms of the excess zeros.")
    ] = None,
    wald: Annotated[
        list[str] | None,
        typer.Option(metavar="TEST", help="'a', 'a = b' or 'a = 1'. Repeat it for a joint test."),
    ] = None,
    percent: Annotated[bool, typer.Option("--percent", help="Add percentage effects.")] = False,
    marginal: Annotated[
        bool, typer.Option("--marginal", help="Add average marginal effects.")
    ] = False,
    predict: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="Print these rows as CSV, with their predictions."),
    ] = None,
    level: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the table.")] = None,
    latex: Annotated[Path | None, typer.Option(metavar="FILE", help="Save it as LaTeX.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a PNG figure.")] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="cox: save the baseline hazards as CSV.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="KEY=VALUE", help="How to read the file. Repeatable."),
    ] = None,
) -> None:
    """Fit a regression, count or duration model to a table."""
    from epiecon import estimators
    from epiecon.estimators.coefficient_displays import text_table
    from epiecon.runs.files import write_bytes
    from epiecon.runs.folder import to_json
    from epiecon.runs.plotting import png
    from epiecon.tables import TableOptions, write_csv

    _require_new_files(kind, csv, latex, plot, baseline)
    if predict and (as_json or predict == data == "-"):
        other = "--json" if as_json else "DATA"
        raise InputError(f"--predict and {other} cannot share one stream. Give one of them.")
    options = TableOptions.from_assignments(formats or [])
    with stderr.status("Estimating"):
        result = estimators.estimate(
            kind,
            data,
            formula,
            cluster=cluster,
            weights=weights,
            vcov=vcov,
            event=event,
            entry=entry,
            ties=ties,
            inflate=inflate,
            format=options,
        )
    summary, text = result.to_dict(), [result._summary(level)]
    if percent:
        effects = result.percent_effects(level)
        summary["percent"] = effects.set_index("term").to_dict("index")
        text += ["", text_table(effects)]
    if marginal:
        effects = result.marginal_effects(level)
        summary["marginal_effects"] = effects.to_dict("records")
        text += ["", "Average marginal effects", text_table(effects)]
    if wald:
        test = result.wald(wald)
        summary["wald"] = test._asdict()
        text += ["", f"Wald statistic {test.statistic:.5g}, {test.df} df, p = {test.p_value:.3g}"]
    if as_json:
        typer.echo(to_json(summary).encode())
    elif predict:
        write_csv(result.predict(predict, options), sys.stdout)
        stderr.print("\n".join(text))
    else:
        stdout.print("\n".join(text))
    for note in result.notes:
        stderr.print(f"Note: {note}")
    if csv:
        result.to_csv(csv, level)
    if latex:
        result.to_latex(latex)
    if plot:
        write_bytes(plot, png(result.plot(level=level)))
    if baseline and result.baseline:
        write_csv(result.baseline.table, baseline)
    raise typer.Exit(0 if result.verified else 1)


def _require_new_files(
    kind: str, csv: Path | None, latex: Path | None, plot: Path | None, baseline: Path | None
) -> None:
    if baseline and kind != "cox":
        raise InputError(f"--baseline is for cox, not for {kind}.")
    if plot and plot.suffix.lower() != ".png":
        raise InputError(f"--plot saves a PNG, so name it {plot.stem}.png.")
    paths = [path.resolve() for path in (csv, latex, plot, baseline) if path]
    for path in paths:
        if path.exists() or paths.count(path) > 1:
            raise InputError(f"{path} would be overwritten. Choose another name, or remove it.")
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist.")
