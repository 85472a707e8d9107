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
        ("{lr:.3f}", "0.012"),
        ("+optim.lr={lr:.1e}", "+optim.lr=1.2e-02"),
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
    ],
)
def test_a_slip_is_refused(word, named):
    with pytest.raises(ValueError, match=re.escape(f"the command has {named}")):
        filled(word)


@pytest.mark.parametrize(("word", "text"), [("{lr:.2f}", "0.0001 into 0.00"), ("${lr}", "is left")])
def test_a_likely_slip_gets_a_warning(word, text, caplog):
    filled(word)
    assert text in caplog.text
