import json
import math
import os
import pickle
import random
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.engine.surrogate import fits
from tests.fixtures.marks import slow
from tests.fixtures.shell import run_script
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, minimise, mixed_loss, run

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a study #1?.db"


@pytest.mark.parametrize(
    ("options", "half"),
    [
        ({}, 30),
        *slow(
            ({"algorithm": "bob"}, 30),
            ({"algorithm": "corral"}, 30),
            ({}, 275),
            ({"guided": False}, 400),
        ),
    ],
)
def test_a_restart_changes_no_trial(path, options, half):
    options = {"n_trials": 2 * half, "seed": 3, **options}
    run(rt.Tuner(MIXED, "minimize", storage=path, **options), mixed_loss, half, workers=1)
    resumed = run(rt.load(path), mixed_loss, 30, workers=1)
    unbroken = run(rt.Tuner(MIXED, "minimize", **options), mixed_loss, half + 30, workers=1)
    assert resumed.trials == unbroken.trials
    assert resumed.recommend() == unbroken.recommend()


@pytest.mark.parametrize("guided", [True, False])
@pytest.mark.parametrize("algorithm", ["rmel", *slow("bob", "zooming", "exp3p", "corral")])
def test_reopening_changes_no_trial_after_some_values_were_fixed(algorithm, guided):
    unbroken = rt.Tuner(MIXED, "minimize", seed=1, algorithm=algorithm, guided=guided)
    reopened, chance = pickle.loads(pickle.dumps(unbroken)), random.Random(1)
    for turn in range(43 if guided else 200):
        fixed = {"depth": chance.randint(1, 8)} if chance.random() < 0.3 else None
        if turn % 7 == 0:
            reopened = pickle.loads(pickle.dumps(reopened))
        for tuner in unbroken, reopened:
            trial = tuner.ask(params=fixed)
            tuner.tell(trial, mixed_loss(trial))
    assert reopened.trials == unbroken.trials


@pytest.mark.quick
def test_open_trials_and_retractions_last(path):
    first = minimise(PLANE, bowl, 10, storage=path)
    first.retract(4)
    waiting = first.ask("gpu")
    del first
    second = rt.Tuner(PLANE, "minimize", storage=path)
    second.tell(waiting, 0.5)
    trials = rt.load(path).trials
    assert (trials[4].state, trials[10].score, trials[10].worker) == ("retracted", 0.5, "gpu")


def test_choices_and_names_come_back_as_they_were(path):
    choices = [
        None,
        True,
        1,
        1.5,
        math.inf,
        (64, (1,)),
        [1],
        {"$tuple": [1]},
        {2: "é"},
        "'); DROP TABLE events; --",
    ]
    name = "x'; --"
    tuner = rt.Tuner({"$float": rt.Categorical(choices)}, "minimize", storage=path, name=name)
    run(tuner, lambda trial: 1.0, 10)
    assert repr(rt.load(path, name).trials) == repr(tuner.trials)
    assert rt.studies(path) == [name]


def test_an_object_as_a_choice_is_refused_before_a_file_is_made(path):
    with pytest.raises(TypeError, match=r"'f'.*cannot be stored"):
        rt.Tuner({"f": rt.Categorical([min, max])}, "minimize", storage=path)
    assert not path.exists()


def test_a_new_budget_lasts_and_other_settings_stay(path):
    first = minimise(PLANE, bowl, 10, storage=path, algorithm="bob")
    rt.Tuner(dict(reversed(PLANE.items())), "minimize", n_trials=25, seed=99, storage=path)
    rt.load(path).optimize(bowl)
    assert (first.n_trials, first.n_finished) == (25, 25)
    assert first.trials == rt.load(path).trials


def test_a_dead_workers_trial_expires_for_everyone_and_may_still_be_told(path):
    dead = rt.Tuner(LINE, "minimize", storage=path, lease=0.01)
    late = dead.ask()
    time.sleep(0.03)
    alive = rt.load(path)
    alive.ask()
    assert (alive.trial(late).state, alive.n_finished) == ("expired", 0)
    dead.tell(late, 1.0)
    alive.tell(late, 1.0)
    assert alive.recommend().n_scores == 1


def test_a_pickled_tuner_shares_the_file(path):
    tuner = minimise(LINE, bowl, 3, storage=path)
    run(pickle.loads(pickle.dumps(tuner)), bowl, 2)
    assert tuner.n_finished == 5


@pytest.mark.parametrize(
    ("space", "direction", "message"),
    [
        (PLANE, "maximize", "direction 'minimize'"),
        (LINE, "minimize", r"different space \(in y\)"),
        (PLANE | {"x": rt.Float(0, 2)}, "minimize", r"different space \(in x\)"),
    ],
)
def test_another_study_under_the_same_name_is_refused(path, space, direction, message):
    trials = minimise(PLANE, bowl, 5, storage=path).trials
    with pytest.raises(ValueError, match=message):
        rt.Tuner(space, direction, storage=path)
    rt.Tuner(space, direction, storage=path, name="other")
    assert rt.load(path).trials == trials
    with pytest.raises(ValueError, match=r"no study 'typo'.*'other'"):
        rt.load(path, "typo")


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def newer(path):
    minimise(LINE, bowl, 2, storage=path)
    execute(path, "PRAGMA user_version = 3")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("lr,score\n" * 100), "not a robusttune study"),
        (lambda path: path.write_text("x"), "not a robusttune study"),
        (lambda path: execute(path, "CREATE TABLE studies (id)"), "not a robusttune study"),
        (newer, "format version 3"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_untouched(path, make, message):
    make(path)
    before = path.read_bytes()
    for attempt in lambda: rt.load(path), lambda: rt.Tuner(LINE, "minimize", storage=path):
        with pytest.raises(rt.StorageError, match=message):
            attempt()
    assert path.read_bytes() == before


def test_a_missing_file_or_folder(path):
    with pytest.raises(rt.StorageError, match="no study file"):
        rt.load(path)
    with pytest.raises(rt.StorageError, match="folder does not exist"):
        rt.Tuner(LINE, "minimize", storage=path / "deeper.db")
    assert not path.exists()


def test_a_read_only_file_can_be_read_but_not_written(path):
    best = minimise(LINE, bowl, 8, storage=path).recommend()
    path.chmod(0o444)
    tuner = rt.load(path)
    for attempt in tuner.ask, lambda: rt.Tuner(LINE, "minimize", storage=path):
        with pytest.raises(rt.StorageError, match="read-only"):
            attempt()
    assert (tuner.recommend(), len(tuner.trials)) == (best, 8)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_loses_nothing_and_the_study_goes_on(path):
    told, message, afterwards = json.loads(run_script("fill_disk", path))
    assert "disk" in message
    assert 0 < told == afterwards - 1 == rt.load(path).n_finished - 1


@pytest.mark.slow
def test_processes_share_a_new_guided_study(path):
    run_script("share", path)
    trials = rt.load(path).trials
    assert [trial.score for trial in trials] == [bowl(trial) for trial in trials]
    assert len(trials) == 80
    assert len({trial.worker for trial in trials}) == 4


@pytest.mark.slow
def test_reopening_a_long_study_fits_a_bounded_number_of_models(monkeypatch):
    models, build = [], fits.Model
    monkeypatch.setattr(
        fits, "Model", lambda *a, **k: models.append(len(a[0].configs)) or build(*a, **k)
    )
    tuner = rt.Tuner(PLANE, "minimize", seed=0)
    for number in range(10_000):
        tuner.add({"x": number * 0.618 % 1, "y": number / 10_000}, number * 0.618 % 1)
    reopened = pickle.loads(pickle.dumps(tuner))
    assert not models
    reopened.ask()
    assert len(models) < 80
    assert max(models) < 260


def test_a_version_1_file_opens_whole_and_goes_on(path):
    shutil.copy(FIXTURES / "version-1.db", path)
    os.chmod(path, 0o644)
    for name, expected in json.loads((FIXTURES / "version-1.json").read_text()).items():
        tuner = rt.load(path, name)
        found = [
            [t.id, repr(t.params), t.seed, t.is_retest, t.state, t.score, t.worker, t.error]
            for t in tuner.trials
        ]
        assert (found, tuner.n_trials) == (expected["trials"], expected["n_trials"])
        assert run(tuner, mixed_loss, 5).recommend().params.keys() >= {"lr", "shape"}
