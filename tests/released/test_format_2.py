"""What users stored with each release that writes format 2 opens whole, and goes on."""

import json
import pickle
import shutil
from pathlib import Path

import optuna
import pytest

import robusttune as rt
from tests.fixtures.server import Server

pytestmark = pytest.mark.filterwarnings("ignore:The pick presses", "ignore:The level of the scores")

RELEASED = Path(__file__).parents[1] / "fixtures" / "released"
RELEASES = "afb6bfb", "402bd24"
FIELDS = ("id", "params", "seed", "is_retest", "state", "score", "worker", "error", "key")
FIELDS += ("reports", "scores")
NO_SERVER = b"http://127.0.0.1:00000"  # in the remote tuners, whose token is that of `Server`

FIRST = {
    "x": rt.Float(0, 1),
    "kind": rt.Categorical(["a", None]),
    "depth": rt.Int(1, 9, when={"kind": ["a"]}),
}
ADAPTED = FIRST | {"x": rt.Float(0.2, 2), "new": rt.Ordinal([1, 2, 4])}
SETTINGS = {
    "steps": (FIRST, "minimize", {}, 16),
    "measures": (FIRST, {"loss": "minimize", "speed": "maximize"}, {"size": (None, 0.8)}, None),
    "adapted": (ADAPTED, "minimize", {}, None),
}
every_study = pytest.mark.parametrize("name", SETTINGS)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASED / request.param


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def loss(trial):
    return (trial.params["x"] - 0.3) ** 2 + 0.01


OBJECTIVES = {
    "steps": lambda trial: (loss(trial) + 1 / step for step in range(1, 17)),
    "measures": lambda t: {"loss": loss(t), "speed": t.params["x"], "size": t.params["x"]},
    "adapted": loss,
}


def assert_whole_and_goes_on(tuner, release, name, kept="stored"):
    before, expected = tuner.trials, json.loads((release / "trials.json").read_text("utf-8"))
    assert [repr(tuple(getattr(t, field) for field in FIELDS)) for t in before] == expected[kept][
        name
    ]
    assert (tuner.space, tuner.direction, tuner.limits, tuner.steps) == SETTINGS[name]
    assert all(trial.started for trial in before)
    complete = [trial.params.items() for trial in before if trial.state == "complete"]
    front = tuner.front()
    assert front[0].params["x"] == pytest.approx(0.3, abs=0.15)
    # A pick of the changed space also has the value that the new parameter was fixed at.
    assert all(any(ran <= member.params.items() for ran in complete) for member in front)

    finished, (waiting,) = tuner.n_finished, [t for t in before if t.state == "running"]
    tuner.tell(waiting, None)
    tuner.optimize(OBJECTIVES[name], n_trials=5)
    assert tuner.n_finished == finished + 6
    assert {trial.state for trial in tuner.trials[len(before) :]} <= {"complete", "stopped"}


@pytest.fixture
def path(release, tmp_path):
    return shutil.copyfile(release / "studies.db", tmp_path / "studies.db")


@pytest.mark.quick
@every_study
def test_a_study_file(release, name, path):
    assert rt.studies(path) == list(SETTINGS)
    tuner = rt.load(path, name)
    assert_whole_and_goes_on(tuner, release, name)
    assert rt.load(path, name).trials == tuner.trials


@every_study
def test_a_pickled_tuner(release, name):
    assert_whole_and_goes_on(unpickled(release, "tuners")[name], release, name, "pickled")


@every_study
@pytest.mark.parametrize("release", ["afb6bfb"], indirect=True)
def test_a_pickled_tuner_that_has_a_file(release, name, path, monkeypatch):
    monkeypatch.chdir(path.parent)  # the pickle has a relative path
    tuner = unpickled(release, "stored-tuners")[name]
    assert_whole_and_goes_on(tuner, release, name)
    assert rt.load(path, name).trials == tuner.trials


@pytest.mark.parametrize("release", ["afb6bfb"], indirect=True)
def test_pickled_tuners_that_have_a_server(release, path):
    with Server(path) as server:
        url = b"http://127.0.0.1:%05d" % server.port  # a pickle's text must keep its length
        tuners = pickle.loads(
            (release / "remote-tuners.pickle").read_bytes().replace(NO_SERVER, url)
        )
        for name in SETTINGS:
            assert_whole_and_goes_on(tuners[name], release, name)
            assert rt.load(path, name).n_finished == tuners[name].n_finished


RESULTS = {
    "afb6bfb": {
        "front": 18,
        "first": rt.Recommendation(
            {"x": (x := 0.30545203824168904), "kind": "a", "depth": 1},
            score := 0.011447947673306669,
            interval := (-0.0047525286290766924, 0.029833259333380924),
            n_scores=1,
            confirmed=False,
            trial_ids=(38,),
            scores={"loss": score, "speed": x, "size": x},
            intervals={"loss": interval, "speed": (x, x), "size": (x, x)},
        ),
        "trust": (1, 1, 1),
        "audited": (27, 29, 34),
    },
    "402bd24": {
        "front": 16,
        "first": rt.Recommendation(
            {"x": (x := 0.3602388256680976), "kind": "a", "depth": 4},
            score := 0.03468561056443292,
            interval := (0.02224737087039421, 0.04652450664568512),
            n_scores=1,
            confirmed=False,
            trial_ids=(14,),
            scores={"loss": score, "speed": x, "size": x},
            intervals={
                "loss": interval,
                "speed": (0.35758563344885513, 0.36287828414202333),
                "size": (x, x),
            },
            advice="A few retests can confirm this, on another worker if there is one: "
            "tuner.confirm(objective), or robusttune run --confirm 8.",
        ),
        "trust": (0.9343155938039794, 0.9952171974004663, 0.9936801294318405),
        "audited": (14, 19),
    },
}


def test_pickled_results_equal_ones_made_today(release):
    results = front, workers, trials, shift, audit = unpickled(release, "results")
    expected = RESULTS[release.name]
    assert (len(front), front[0]) == (expected["front"], expected["first"])
    assert list(workers) == ["w0", "w1", "w2"]
    assert list(workers.values()) == list(map(rt.Worker, expected["trust"], (13, 13, 12)))
    assert trials == unpickled(release, "tuners")["steps"].trials[:3]
    assert shift == rt.Shift(3, 0.1)
    assert (audit.recommendation.trial_ids, audit.suspects) == (expected["audited"], [])
    assert audit.columns["score"] == "the score"
    assert pickle.loads(pickle.dumps(results)) == results


def test_a_pickled_sampler_and_pruner(release):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        for step in range(1, 9):
            trial.report((x - 0.3) ** 2 + 0.1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return (x - 0.3) ** 2 + 0.1 / 8

    sampler, pruner = unpickled(release, "sampler-and-pruner")
    study = optuna.create_study(sampler=sampler, pruner=pruner)
    study.optimize(objective, n_trials=40)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE", "PRUNED"}
    assert study.best_params["x"] == pytest.approx(0.3, abs=0.15)
