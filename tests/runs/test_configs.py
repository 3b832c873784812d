from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from epiecon import InputError
from epiecon.runs import config, config_files, yaml_text
from epiecon.runs.config_files import dump_config, parse_assignments, read_config

CLEAN = "# Scénario\nkind: toy\nmodel:\n  rate: 1e-3  # par année\n  periods: 12\n"
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
TEXTS = st.text("01e.:-_ #,'\"\nNOnul~é北<", max_size=6) | st.sampled_from(
    ["1e3", "NO", "true", "null", "007", "2020-01-31", "1:30", "<<", "+.5", "a " * 60 + "#b"]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("configs") / "mine.yaml"


@pytest.fixture(scope="module")
def load(toy, path):
    def run(content, *assignments):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(path, parse_assignments(assignments)).validated(toy.Config)

    return run


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\u00a0"),
        "kind: toy\nmodel.rate: .001\nmodel.periods: 012",
        "kind: toy\nmodel: {<<: {rate: 1}, rate: '1E-3', periods: 1.2e1}",
        '{"kind": "toy", "model": {"rate": 1e-3, "periods": 12}}',
    ],
)
def test_every_spelling_gives_the_same_config(load, content):
    model = load(content).model
    assert (model.rate, model.periods) == (0.001, 12)


@pytest.mark.parametrize("text", ["NO", "on", "007", "1:30", "2020-13-45", "0x1F"])
def test_names_stay_as_written(load, text):
    model = load(
        f"kind: toy\nmodel:\n  label: {text}\n  by_country:\n    {text}: 1\n    75: 2"
    ).model
    assert (model.label, list(model.by_country)) == (text, [text, "75"])


def test_yes_is_true_where_a_truth_value_is_wanted(load):
    assert load("kind: toy\nmodel.is_open: yes").model.is_open is True


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is not a config"),
        ("k,s,i\n1,2,3", "is not a config"),
        ("seed: 1", "does not say which model"),
        ("kind: toy\nformat_version: 2", "format_version 2.*Upgrade"),
        ("kind: toy\nmodel.rat: 1", r"Unknown key 'model\.rat'\. Did you mean 'model\.rate'"),
        ("kind: toy\nperiods: 1", r"Did you mean 'model\.periods'"),
        ("kind: toy\nmodel: 3", "'model' is a group of keys"),
        ("kind: toy\nmodel.rate: -1", r"'model\.rate' cannot be -1: input should be greater"),
        ("kind: toy\nmodel.rate: 0,5", "cannot be '0,5': write a number with a decimal point"),
        ("kind: toy\nmodel.rate: .nan", r"'model\.rate' cannot be"),
        ("kind: toy\nmodel.rate: 1e999", "finite"),
        ("kind: toy\nmodel.rate: true", "cannot be true or false"),
        ("kind: toy\nmodel.periods: 1.5", r"'model\.periods' cannot be 1\.5"),
        ("kind: toy\nseed: 1\nseed: 2", "line 3.*'seed' appears twice"),
        ("kind: toy\nmodel.rate: 1\nmodel: {rate: 2}", r"'model\.rate' twice"),
        ("kind: toy\nmodel:\n\trate: 1", "line 3.*Indent with spaces"),
        ("kind: toy\nseed: !!python/name:math.pi", "line 2, is not valid YAML"),
        ("kind: toy\nseed: !!float many", "is not valid YAML"),
        ("kind: toy\nmodel: &m {inner: *m}", "over 1,000,000 values"),
        ("kind: toy\nmodel.label: Zoë\n".encode("cp1252"), "line 2, is not UTF-8"),
        pytest.param("kind: toy\nseed: " + "[" * 150, "nested over 100", id="brackets"),
        pytest.param("kind: toy\n" + "a." * 200 + "a: 1", "over 100 parts", id="dots"),
        pytest.param(
            "a0: &a0 {x: 1}\n"
            + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(40)),
            "over 1,000,000 values",
            id="merges",
        ),
        ("extends: mine.yaml", "extends itself"),
        ("extends: absent", "No config file or shipped config 'absent'"),
    ],
)
def test_bad_config_is_refused_with_its_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("count", "rest"),
    [(20, []), (21, ["And 1 more problem."]), (3000, ["And 2,980 more problems."])],
)
def test_only_the_first_unknown_keys_get_a_suggestion(load, monkeypatch, count, rest):
    asked = []
    monkeypatch.setattr(config, "suggest", lambda word, _: asked.append(word) or "Hint.")
    keys = [f"k{number}" for number in range(count)]
    with pytest.raises(InputError) as refusal:
        load("kind: toy\n" + "".join(f"{key}: 1\n" for key in keys))
    assert asked == keys[:20]
    assert str(refusal.value).splitlines() == [f"Unknown key '{k}'. Hint." for k in asked] + rest


def test_values_are_counted_before_any_is_built(monkeypatch):
    monkeypatch.setattr(yaml_text, "MAX_VALUES", 7)
    assert yaml_text.parse_yaml("a: &a [1, 2]\nb: *a\nc: 3", "text")["b"] == [1, 2]
    monkeypatch.setattr(yaml, "load", lambda *_, **__: pytest.fail("the values were built"))
    with pytest.raises(InputError, match="over 7 values"):
        yaml_text.parse_yaml("a: &a [1, 2]\nb: *a\nc: [3]", "text")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001), ("-2", -2), ("true", True), ("null", None), ("[1, 2e0]", [1, 2.0]),
        ("{a: 1}", {"a": 1}), ("'12'", "12"), (",", ","), ("|", "|"), ("*.csv", "*.csv"),
        ("wave #2.csv", "wave #2.csv"), ("a: b=c", "a: b=c"), (r"C:\data", r"C:\data"),
    ],
)  # fmt: skip
def test_value_from_the_command_line(text, value):
    assert parse_assignments(["key=0", f" key ={text}"]) == {"key": value}


@pytest.mark.parametrize("assignment", ["seed", "seed=", "=1", "seed=[1"])
def test_bad_assignment(assignment):
    with pytest.raises(InputError, match=r"KEY=VALUE|'seed'.*not valid YAML"):
        parse_assignments([assignment])


def test_layers_merge_and_each_keeps_the_folder_of_its_paths(toy, tmp_path, monkeypatch):
    shipped = tmp_path / "basic.yaml"
    monkeypatch.setattr(config_files, "shipped_configs", lambda: {"basic": shipped})
    monkeypatch.chdir(tmp_path)
    shipped.write_text("kind: toy\nseed: 1\nmodel: {rate: 2, periods: 3, weights: [1, 2]}")
    Path("study/case").mkdir(parents=True)
    Path("study/base.yaml").write_text("extends: basic\nmodel.rate: 4\ndata.path: a.csv")
    Path("study/case/config.yaml").write_text("extends: ../base.yaml\ndata.more: [b.csv]")

    config = read_config("study/case", {"model.weights": [5]}).validated(toy.Config)
    assert config.seed == 1
    assert (config.model.rate, config.model.periods, config.model.weights) == (4, 3, (5,))
    assert config.data.path == tmp_path / "study/a.csv"
    assert config.data.more == (tmp_path / "study/case/b.csv",)
    typed = read_config("study/case", {"data.more": ["c.csv"]}).validated(toy.Config)
    assert typed.data.more == (tmp_path / "c.csv",)


def test_mapping_is_not_changed():
    source = {"kind": "toy", "extends": None, "model": {"rate": 1}}
    assert read_config(source, {"model.rate": 2}).values["model"] == {"rate": 2}
    assert source == {"kind": "toy", "extends": None, "model": {"rate": 1}}


@settings(max_examples=60)
@given(TEXTS, st.lists(FLOATS, max_size=3), st.dictionaries(TEXTS, FLOATS, max_size=2))
def test_resolved_config_reads_back_exactly(toy, load, label, weights, by_country):
    model = {"label": label, "weights": weights, "by_country": by_country}
    config = toy.Config(kind="toy", model=model)
    assert load(dump_config(config)) == config
    assert yaml.safe_load(dump_config(config))["model"].items() >= model.items()


@given(
    st.floats(min_value=1e-300, max_value=1e300), st.sampled_from(["{!r}", "{:.17e}", "{:.17G}"])
)
def test_override_equals_the_same_line_in_the_file(load, rate, spelling):
    text = spelling.format(rate)
    overridden = load("kind: toy", f"model.rate={text}")
    assert overridden == load(f"kind: toy\nmodel:\n  rate: {text}")
    assert overridden.model.rate == rate


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(
            ["model", "seed", "data.path", "extends", ": ", "\n", "  ", "- ", "? ", "[", "]", "{",
             "}", "&a ", "*a", "<<", "1", "~x", ".", "!!set ", "!!int ", "!!map ", '"\\0"', "\0"]
        ),
        max_size=8,
    )
)  # fmt: skip
def test_any_text_gives_a_config_or_a_clear_error(load, words):
    with suppress(InputError):
        assert load("kind: 'toy'\n" + "".join(words)).kind == "toy"


def test_tilde_is_the_home_folder_or_part_of_a_name(load, path):
    assert load("kind: toy\ndata.path: ~/a.csv").data.path == Path.home().resolve() / "a.csv"
    assert load("kind: toy\ndata.path: ~old.csv").data.path == path.with_name("~old.csv")
