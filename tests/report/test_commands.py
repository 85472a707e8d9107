"""The commands that the page offers for a worker, run as they are pasted."""

import html
import re
import shlex

import pytest

import robusttune as rt
from robusttune.report.page import study_page
from tests.fixtures.browser import HOSTILE
from tests.fixtures.pages import judged
from tests.fixtures.shell import as_json, robusttune
from tests.fixtures.studies import LINE


def with_a_liar(name, storage=None):
    tuner = rt.Tuner(LINE, "minimize", storage=storage)
    for turn, score in enumerate([0.5, -9, 0.4, 0.3, 0.2, None]):
        tuner.add({"x": turn / 10}, score, name if turn % 2 else "honest")
    return tuner


def command_for(tuner, liar, place, suspects):
    """The verdict is given, so that the test does not depend on the model."""
    overview = judged(
        tuner,
        workers={liar: rt.Worker(0.1, 2), "honest": rt.Worker(1.0, 3)},
        suspects=[rt.Suspect(number, -9.0, 0.4, 0.99, "it lies") for number in suspects],
    )
    (code,) = re.findall("<code>(.*?)</code>", study_page(overview, place).whole(), re.S)
    return html.unescape(re.sub("<[^>]*>", "", code))


def retracted(tuner):
    return [trial.id for trial in tuner.trials if trial.state == "retracted"]


@pytest.mark.parametrize("suspects", [[1], []])
@pytest.mark.parametrize("liar", ["-it's  $(a) liar", HOSTILE, "two\r\nlines\0"])
def test_every_trial_of_an_unreliable_worker_is_withdrawn(tmp_path, liar, suspects):
    tuner = with_a_liar(liar, tmp_path / "s.db")
    command = command_for(tuner, liar, str(tmp_path / "s.db"), suspects)
    assert command.isprintable()
    assert robusttune(*shlex.split(command)[1:]).returncode == 0
    in_memory = with_a_liar(liar)
    exec(command_for(in_memory, liar, None, suspects), {"tuner": in_memory})
    assert retracted(tuner) == retracted(in_memory) == [1, 3, 5]


def test_retract_takes_workers_beside_ids_and_refuses_an_unknown_one(tmp_path):
    tuner = with_a_liar("liar", path := tmp_path / "s.db")
    assert "say what to withdraw" in robusttune("retract", path).stderr
    refused = robusttune("retract", path, 0, "--worker", "liar", "--worker", "lair")
    assert "no worker 'lair'; it has ['honest', 'liar']" in refused.stderr
    assert (refused.returncode, retracted(tuner)) == (2, [])
    assert as_json("retract", path, 0, 1, "--worker", "liar") == {"retracted": [0, 1, 3, 5]}
    assert as_json("retract", path, "--worker", "liar") == {"retracted": []}
