"""Time and memory of the table reader on simulated data, against pandas' own readers."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, write_results

from epiecon.tables import iter_table, read_table

STATES = dict.fromkeys("ksi", "number")
PANEL = {"person": "text", **dict.fromkeys(["year", "treated", "visits", "cost"], "auto")}
PANEL_ROWS, WORKBOOK_ROWS = 3_000_000, 100_000
PANDAS = {
    "CSV": ("to_csv", lambda path: pd.read_csv(path, dtype={"person": str})),
    "Stata": ("to_stata", pd.read_stata),
    "Parquet": ("to_parquet", pd.read_parquet),
    "Excel": ("to_excel", lambda path: pd.read_excel(path, dtype={"person": str})),
}


def save_states(path, rows, messy):
    """The same 100,000 rows over and over, which is more than the reader holds at once."""
    states = pd.DataFrame(np.random.default_rng(0).random((100_000, 3)) * [300, 1, 0.3])
    body = states.to_csv(index=False, header=False)
    text = "k,s,i\n" + body * (rows // len(states))
    if messy:
        text = "States\n\n" + text.replace(",", " ; ").replace(".", ",").replace("77\n", "77\n\n")
    path.write_text(text, encoding="utf-16" if messy else "utf-8")


def panel(rows):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "person": pd.Series(np.arange(rows) // 6).astype(str).str.zfill(8),
            "year": 2008 + np.arange(rows) % 6,
            "treated": random.integers(0, 2, rows),
            "visits": random.poisson(3, rows),
            "cost": random.lognormal(5, 1, rows).round(2),
        }
    )


def stream(path):
    started = time.process_time()
    rows = sum(len(chunk.frame) for chunk in iter_table(path, STATES))
    return rows, time.process_time() - started


def read_whole(path, form):
    started = time.process_time()
    frame = PANDAS[form][1](path) if form else read_table(path, PANEL).frame
    return (len(frame), frame.cost.sum(), frame.person[7]), time.process_time() - started


def streaming(path):
    for messy in (False, True):
        for rows in (200_000, 1_000_000, 2_000_000):
            save_states(path, rows, messy)
            (count, seconds), peak = in_fresh_process(stream, path)
            assert count == rows
            file = "messy" if messy else "clean"
            yield {"file": file, "rows": f"{rows:,}", "CPU seconds": seconds, "peak GB": peak}


def whole(path):
    data = panel(PANEL_ROWS)
    for form, (writer, _) in PANDAS.items():
        frame = data[:WORKBOOK_ROWS] if form == "Excel" else data
        getattr(frame, writer)(path, **{"write_index" if form == "Stata" else "index": False})
        (ours, seconds), peak = in_fresh_process(read_whole, path, None)
        (theirs, baseline), baseline_peak = in_fresh_process(read_whole, path, form)
        assert ours == theirs
        yield {
            "format": form,
            "rows": f"{len(frame):,}",
            "CPU seconds": seconds,
            "pandas, CPU seconds": baseline,
            "ratio": seconds / baseline,
            "peak GB": peak,
            "pandas, peak GB": baseline_peak,
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_results(
            "tables",
            "Reading tables",
            "Streaming three columns of 17-digit numbers, as `predict` does. The messy file is "
            "UTF-16 with a title, padded semicolons, decimal commas and scattered blank rows. "
            "The data are simulated, and peak memory includes Python and pandas.",
            pd.DataFrame(streaming(Path(folder, "states.csv"))),
            "Reading a panel of five columns whole, as `estimate` does. The baseline is pandas' "
            "reader for the format, told the type of the identifier; it checks no cell.",
            pd.DataFrame(whole(Path(folder, "panel.xlsx"))),
        )
