import re

import pytest

import robusttune as rt
from robusttune.cli.placeholders import Template

SPACE = {"lr": rt.Float(1e-4, 1), "net.kind": rt.Categorical(["a", None])}
TRIAL = rt.Trial(7, {"lr": 0.01234, "net.kind": "a"}, 42, False)


def filled(word):
    template = Template([word], SPACE)
    template.check(SPACE)
    return template.fill(TRIAL)[0]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("{lr:.4f}", "0.0123"),
        ("+optim.lr={lr:.2e}", "+optim.lr=1.23e-02"),
        ("{lr} out/{lr:.1f}", "0.01234 out/0.0"),
        ("lr={lr}; echo ${lr}", "lr=0.01234; echo ${lr}"),
        ("out/{trial:03d}-{net.kind}", "out/007-a"),
        ('{"a":{"lr":{lr}}}', '{"a":{"lr":0.01234}}'),
        ("{lr: {lr}}", "{lr: 0.01234}"),
        ("jq '{{loss}}'", "jq '{loss}'"),
        ("lr = {lr}; print(f'{lr:.1f} {loss}')", "lr = 0.01234; print(f'{lr:.1f} {loss}')"),
    ],
)
def test_placeholders_are_filled(word, expected):
    assert filled(word) == expected


@pytest.mark.parametrize(
    "word",
    [
        *("{}", '{"rl": 1}', "{rl: 0.1}", "{lr:0.1}", "{a:b}", "{'k': 1}", "{a,b}", "{1..3}"),
        *("${HOME}", "${seed:-1}", "{ echo a; }", "awk '{print $1}'", "awk '{ print }'", "a{3}"),
        *("%{http_code}", "{{.Name}}"),
    ],
)
def test_other_braces_stay(word):
    assert filled(word) == word


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("./train --lr {rl} && true", "{rl}"),
        ("+optim.lr={rl}", "{rl}"),
        ("out/{trail}", "{trail}"),
        ('{"lr":{rl}}', "{rl}"),
        ("{ lr }", "{ lr }"),
        ("{LR}", "{LR}"),
        ("{rl:.3f}", "{rl:.3f}"),
        ("{lr:.3q}", "{lr:.3q}"),
        ("{lr:d}", "{lr:d}"),
        ("{lr!r}", "{lr!r}"),
        ("--lr={lr", "{lr"),
        ("./train --lr ${lr}", "${lr}"),
        ("./train --lr {lr:.1f} --name run_{lr}", "{lr:.1f}"),
    ],
)
def test_a_slip_is_refused(word, named):
    with pytest.raises(ValueError, match=re.escape(f"the command has {named}")):
        filled(word)


@pytest.mark.parametrize(
    ("parameter", "spec", "change"),
    [
        (rt.Float(0.9, 0.9999), ".2f", "0.9999 into 1.0"),
        (rt.Float(0, 0.9999), ".3g", "into 1.0"),
        (rt.Float(0.9, 0.99), ".3g", "0.9"),
        (rt.Float(1e-5, 0.1, log=True), ".2f", "1e-05 into 0.0"),
        (rt.Float(1e-5, 0.1, log=True), ".5f", "e-05 into 1e-05"),
        (rt.Float(1e-5, 0.1, log=True), ".0e", "into"),
        (rt.Float(1, 10), ".0f", "into"),
        (rt.Float(0, 1, step=0.25), ".1f", "5 into 0."),
        (rt.Int(1, 500), ".1g", "0 into"),
        (rt.Ordinal([0.1, 0.125]), ".2f", "0.125 into 0.12"),
        (rt.Categorical(["adam", "adamw"]), ".4s", "'adamw' into 'adam'"),
    ],
)
def test_a_format_that_changes_the_values_is_refused(parameter, spec, change):
    with pytest.raises(ValueError, match=f"which turns .*{re.escape(change)}"):
        Template([f"{{p:{spec}}}"], ["p"]).check({"p": parameter})


@pytest.mark.parametrize(
    ("parameter", "spec", "value", "seen"),
    [
        (rt.Float(1e-5, 0.1, log=True), ".3g", 0.0123456, 0.0123),
        (rt.Float(0, 1), "08.3f", 0.98765, 0.988),
        (rt.Float(0, 1), ".1%", 0.12345678, 0.123),
        (rt.Float(0, 1, step=0.05), ".2f", 0.35, 0.35),
        (rt.Int(1, 10**6), ",d", 123456, 123456),
        (rt.Int(1, 10**6, log=True), ".3g", 123456, 123000),
        (rt.Int(0, 255), "#x", 255, 255),
        (rt.Categorical([True, False]), "d", True, True),
        (rt.Categorical([0.5, 1, None, "auto"]), ".1f", "auto", "auto"),
        (rt.Categorical(["a", "bc"]), ">4s", "a", "a"),
    ],
)
def test_a_fine_format_is_allowed_and_its_value_is_known(parameter, spec, value, seen):
    template = Template([f"--p={{p:{spec}}}"], ["p"])
    template.check({"p": parameter})
    assert repr(template.as_seen({"p": value})) == repr({"p": seen})
