"""Where the progress display shows, and where it keeps silent."""

import pytest

from epiecon.runs.audience import called_by
from epiecon.runs.progress import progress_bar


def work(shown=None):
    with progress_bar("Outer", 2, shown) as bar, progress_bar("Inner", 1, shown):
        bar.update("passing")
        bar.advance("[red]first")
        print("data")


@pytest.mark.parametrize(
    ("caller", "shown", "log"),
    [
        ("python", None, ""),
        ("python", True, "[red]first\n"),
        ("command", None, "[red]first\n"),
        ("command", False, ""),
        ("worker", None, ""),
    ],
)
def test_a_log_gets_lines_if_asked(capsys, caller, shown, log):
    with called_by(caller):
        work(shown)
    assert capsys.readouterr() == ("data\n", log)


def test_a_terminal_gets_a_bar_and_its_cursor_back(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    work(True)
    data, screen = capsys.readouterr()
    assert data == "data\n" and all(word in screen for word in ("━", "Inner", "[red]first"))
    assert screen.count("\x1b[?25l") == screen.count("\x1b[?25h") == 1
