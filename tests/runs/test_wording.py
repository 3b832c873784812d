"""A message names flags for a command, and arguments for Python."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

import epiecon
from epiecon.runs.audience import called_by, worded
from epiecon.tables.options import setting


@pytest.mark.parametrize(
    ("written", "python"),
    [
        ("Add --resume, or choose another --out.", "Add resume=True, or choose another `out`."),
        ("Use --start-or-resume.", "Use resume='auto'."),
        ("pass --format missing=WORD.", "pass format={'missing': 'WORD'}."),
        ("write --event 'status == 2'", "write event='status == 2'"),
        ("with --set model.rate=0.5.", "with overrides={'model.rate': 0.5}."),
        ("Name it: --model FILE.py:Growth.", "Name it: model=Growth."),
        ("Use `epiecon train`.", "Use `epiecon.train`."),
        ("No column '--out' in a--out.csv.", "No column '--out' in a--out.csv."),
    ],
)
def test_flags_become_arguments_in_python_alone(written, python):
    assert str(epiecon.InputError(written)) == str(epiecon.ConvergenceError(written)) == python
    assert str(epiecon.Check("a", 2, 1, advice=written)).endswith(python)
    assert epiecon.Result("a", [], {}, notes=[written]).notes == [python]
    with called_by("command"):
        assert str(epiecon.InputError(written)) == written


@pytest.mark.parametrize("value", [".", ",", "", "cp1252"])
def test_any_value_of_a_table_option_is_kept(value):
    assert worded(setting("key", value)).startswith(f"format={{'key': '{value}'}} (")


def messages(path):
    nodes = list(ast.walk(ast.parse(path.read_bytes())))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
    return [node.value for node in texts if isinstance(node.value, str)]


def test_every_flag_that_the_library_names_has_its_argument():
    root = Path(epiecon.__file__).parent
    files = [p for p in root.rglob("*.py") if "cli" not in p.parts and p.stem != "audience"]
    texts = [text for path in files if b"--" in path.read_bytes() for text in messages(path)]
    flag = re.compile(r"(?<![\w-])--[a-z]{2}")
    assert sum(map(bool, map(flag.search, texts))) > 10
    assert [text for text in texts if flag.search(worded(text))] == []


def test_one_mistake_is_told_in_the_words_of_each_caller(cli):
    pd.DataFrame({"t": [1, 2], "x": [0, 1]}).to_csv("spells.csv", index=False)
    assert "needs --event COL" in cli("estimate", "cox", "spells.csv", "t ~ x").stderr
    with pytest.raises(epiecon.InputError, match="needs event='COL'"):
        epiecon.estimate("cox", "spells.csv", "t ~ x")
