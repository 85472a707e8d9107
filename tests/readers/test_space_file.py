import math
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.readers.space_file import read_space
from tests.fixtures.shell import SPACE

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
    return read_space(Path(name), None)


@pytest.mark.parametrize(
    "saved",
    [
        SPACE.encode("utf-8-sig"),
        SPACE.replace("\n", "\r\n").encode("utf-16"),
        SPACE.encode("utf-16-be"),
        SPACE.replace('type = "float"', 'Type = "FLOAT"').replace("low", "Min").encode(),
    ],
)
def test_a_space_file_reads_alike_however_it_was_saved(saved):
    Path("saved.toml").write_bytes(saved)
    assert read_space(Path("saved.toml"), None) == read_space(Path("space.toml"), None)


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
        read_space(Path("saved.toml"), None)


@pytest.mark.parametrize(("name", "encoding"), [("space.yml", "utf-16"), ("space", "utf-8-sig")])
def test_yaml_reads_like_toml(name, encoding):
    assert read(YAML, name, encoding) == read_space(Path("space.toml"), None)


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
    ],
    ids=range(7),
)
def test_bad_yaml_names_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
