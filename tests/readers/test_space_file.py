import json
import math
from pathlib import Path

import pytest

import robusttune as rt
from tests.fixtures.results import read_space
from tests.fixtures.shell import SPACE, robusttune

YAML = """# a space
x: {type: float, low: 0, high: 1e0}
kind: [a, é]
depth:
  type: int
  min: 1
  max: 3
  when:
    kind: [a]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text(SPACE, "utf-8")


def read(text, name="space.yaml", encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return read_space(name)


@pytest.mark.parametrize(
    "saved",
    [
        SPACE.encode("utf-8-sig"),
        SPACE.replace("\n", "\r\n").encode("utf-16"),
        ("\ufeff" + SPACE).encode("utf-16-be"),
        SPACE.replace('type = "float"', 'Type = "FLOAT"').replace("low", "Min").encode(),
    ],
)
def test_a_space_file_reads_alike_however_it_was_saved(saved):
    Path("saved.toml").write_bytes(saved)
    assert read_space("saved.toml") == read_space("space.toml")


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (SPACE.encode("cp1252"), "line 9.*--encoding"),
        (SPACE.replace("1.0", "1,0").encode(), "line 5.*as 0.5"),
        (SPACE.replace('"float"', "“float”").encode(), "curly quotes"),
        (SPACE.replace("high = 3", "hgih = 3").encode(), "'depth': unknown key 'hgih'"),
        (SPACE.replace("high = 3", "high = 0").encode(), "'depth': low .* above high"),
        (b"x = 3", "'x': expected a table"),
    ],
)
def test_a_bad_space_file_names_the_cause(saved, message):
    Path("saved.toml").write_bytes(saved)
    with pytest.raises(ValueError, match=message):
        read_space("saved.toml")


@pytest.mark.parametrize(("name", "encoding"), [("space.yml", "utf-16"), ("space", "utf-8-sig")])
def test_yaml_reads_like_toml(name, encoding):
    assert read(YAML, name, encoding) == read_space("space.toml")


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("min: 1, max: 8", rt.Int(1, 8)),
        ("min: 0, max: 0.5", rt.Float(0, 0.5)),
        ("distribution: log_uniform_values, min: 1e-5, max: 1", rt.Float(1e-5, 1, log=True)),
        ("distribution: log_uniform, min: -2, max: 0", rt.Float(math.exp(-2), 1, log=True)),
        ("distribution: inv_log_uniform, min: 0, max: 2", rt.Float(math.exp(-2), 1, log=True)),
        ("distribution: q_uniform, min: 0.12, max: 0.68, q: 0.1", rt.Float(0.1, 0.7, step=0.1)),
        (
            "distribution: q_log_uniform_values, min: 2, max: 64, q: 8",
            rt.Int(8, 64, log=True, step=8),
        ),
        ("values: [64, 16]", rt.Ordinal([16, 64])),
        ("values: [no, true, null]", rt.Categorical(["no", True, None])),
        ("value: 3", rt.Categorical([3])),
    ],
)
def test_a_sweeps_distributions(fields, expected):
    sweep = f"parameters:\n  net:\n    parameters:\n      p: {{{fields}}}\n"
    assert read(sweep) == {"net.p": expected}


def test_a_parameter_may_be_named_parameters():
    assert read("parameters: {type: int, low: 1, high: 2}") == {"parameters": rt.Int(1, 2)}


def variable(kind, *values):
    return {"_type": kind, "_value": list(values)}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (variable("uniform", 0, 1), rt.Float(0, 1)),
        (variable("loguniform", 1e-4, 0.1), rt.Float(1e-4, 0.1, log=True)),
        (variable("randint", 2, 6), rt.Int(2, 5)),
        (variable("randint", 6), rt.Int(0, 5)),
        (variable("quniform", 0, 10, 2.5), rt.Float(0, 10, step=2.5)),
        (variable("quniform", 1, 9, 1), rt.Int(1, 9)),
        (variable("quniform", 2, 10, 5), rt.Ordinal([2, 5, 10])),
        (variable("quniform", 0.12, 0.38, 0.1), rt.Ordinal([0.12, 0.2, 0.3, 0.38])),
        (variable("qloguniform", 1, 4001, 8), rt.Int(8, 4000, log=True, step=8)),
        (variable("choice", 64, 16), rt.Ordinal([16, 64])),
        (variable("choice", "a", None, [1, 2]), rt.Categorical(["a", None, [1, 2]])),
    ],
)
def test_nnis_types(fields, expected):
    assert read(json.dumps({"p": fields}), "space.json") == {"p": expected}


def test_nnis_nested_choices_are_conditions_also_in_an_experiments_file():
    sgd = {"_name": "sgd", "momentum": variable("uniform", 0, 1), "nesterov": True}
    space = {"opt": variable("choice", {"_name": "adam"}, sgd)}
    assert read(f"trialCommand: train\nsearchSpace: {json.dumps(space)}") == {
        "opt": rt.Categorical(["adam", "sgd"]),
        "opt.sgd.momentum": rt.Float(0, 1, when={"opt": ["sgd"]}),
        "opt.sgd.nesterov": rt.Categorical([True], when={"opt": ["sgd"]}),
    }
    words = "run", "space.yaml", "--minimize", "--trials", 2, "--", "echo", 1
    assert "have no effect: trialCommand" in robusttune(*words).stderr


MERGES = "a0: &a0 {type: int, low: 0, high: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(40)
)


def test_a_few_merges_are_read():
    assert list(read(MERGES[: MERGES.index("a4:")]).values()) == [rt.Int(0, 1)] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"p": variable("normal", 0, 1)}), "NNI's parameter 'p'.*_type 'normal'"),
        (json.dumps({"p": variable("quniform", 0, 1)}), r"takes \[low, high, q\]"),
        (json.dumps({"p": variable("choice", {"a": variable("randint", 2)})}), "needs a _name"),
        ('{"p": {"_value": [0, 1]}, "q": {"_type": "choice", "_value": [1]}}', "'p'.*_type"),
        ("searchSpaceFile: other.json", "NNI experiment has its space in other.json"),
        ('{"x": [1], "x": [2]}', "'x' is given twice"),
        ("x = {type = 'float', low = 0, high = 1, step = 5e-324}", "infinity"),
        ("a" + ".a" * 10**5 + " = 1", "limit of 50 parts"),
        (json.dumps({"x": list(range(100_001))}), "limit of 100,000 values"),
        ("#" * 2**22 + "\nx = [1]", "limit of .* 4 MiB"),
        ('{"x": ' + "[" * 10**4, "nested too deeply"),
    ],
    ids=range(11),
)
def test_other_bad_files_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text, "space")


BOMB = "a0: &a0 [1, 2]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "parameters: {p: {distribution: normal, mu: 1}}",
            "'p': cannot honour distribution 'normal'",
        ),
        ("parameters: {p: {min: 1, maks: 2}}", "'p': it needs.*maks"),
        (YAML + "x: [1]", 'line 10.*duplicate key "x"'),
        ("x: !!python/object/apply:os.getcwd []", "line 1.*constructor"),
        ("- x", "by name"),
        (BOMB, "limit of 100,000 values"),
        ("x: [1]\n" * 10**5, "limit of 256 KiB"),
        (MERGES, "limit of 100,000 values"),
        ("a: &a {<<: *a}", "limit of 100,000 values"),
        (f"a: &a {'x' * 10**4}\nb: [[{'*a, ' * 500}]]", "limit of .* 4 MiB"),
        ("x: [!!bool maybe]", "not valid YAML.*maybe"),
        ("1: [1]\n'1': [2]", "given twice"),
    ],
    ids=range(12),
)
def test_bad_yaml_names_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
