"""Reports on disk, and the way from format 1."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import robusttune as rt
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, run
from tests.fixtures.training import STEPS, losses, new_tuner, play, train

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def query(path, statement, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def version(path):
    return query(path, "PRAGMA user_version")[0][0]


def test_a_study_that_is_reopened_in_the_middle_of_runs_goes_on_as_an_unbroken_one(path):
    unbroken, tuner = train(new_tuner(300)), new_tuner(300, storage=path)
    for number in range(unbroken.n_finished):
        trial = tuner.ask()
        tuner.tell_step(trial, 1, losses(trial)[0])
        if number % 5 == 0:
            tuner = rt.load(path)
        play(tuner, trial, losses(trial))
    stored = rt.load(path)
    assert stored.trials == unbroken.trials
    assert (stored.steps, stored.total_steps, stored.steps_spent) == (
        STEPS,
        300,
        unbroken.steps_spent,
    )
    assert stored.recommend() == unbroken.recommend()
    assert all(trial.started <= trial.ended for trial in stored.trials)


def test_the_budget_may_grow_but_the_length_of_a_run_stays(path):
    new_tuner(100, storage=path)
    assert rt.Tuner(PLANE, "minimize", storage=path).steps == STEPS
    assert new_tuner(200, storage=path).total_steps == 200
    with pytest.raises(ValueError, match="stored with steps=32"):
        new_tuner(200, storage=path, steps=10)


def test_format_1_is_read_as_it_is_and_raised_by_the_first_write(path):
    shutil.copyfile(FIXTURES / "released" / "d1ff1d3" / "studies.db", path)
    rows, tuner = query(path, "SELECT * FROM events"), rt.load(path, "rmel")
    before = tuner.trials
    tuner.recommend()
    rt.Tuner(tuner.space, tuner.direction, storage=path, name="rmel")
    assert version(path) == 1
    assert {(trial.started, trial.ended, trial.reports) for trial in before} == {(None, None, ())}

    tuner.add(before[0].params, 0.5)
    assert version(path) == 2
    assert set(rows) < set(query(path, "SELECT * FROM events"))
    assert rt.load(path, "rmel").trials[:-1] == before


def test_a_write_that_fails_leaves_format_1(path):
    shutil.copyfile(FIXTURES / "released" / "d1ff1d3" / "studies.db", path)
    query(path, "CREATE TRIGGER no BEFORE INSERT ON events BEGIN SELECT RAISE(FAIL, 'no'); END")
    with pytest.raises(rt.StorageError):
        rt.load(path, "rmel").ask()
    assert version(path) == 1


@usually
def test_a_study_of_full_runs_can_go_on_with_steps(tmp_path, seed):
    path = tmp_path / "study.db"
    run(rt.Tuner(PLANE, "minimize", seed=seed, storage=path), lambda trial: losses(trial)[-1], 10)
    tuner = train(new_tuner(10 * STEPS + 600, storage=path))
    assert [trial.state for trial in tuner.trials].count("stopped") > 3
    assert tuner.recommend().score == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "fields", "named"),
    [
        ("measured", {"trial": 0}, "'measured'"),
        ("told", {"trial": 0, "score": 1, "worker": None, "cost": {}}, "'cost'"),
        ("reconfigured", {"options": {"priors": {}}}, "'priors'"),
    ],
)
def test_what_a_later_release_adds_is_refused_by_name_and_other_studies_open(
    path, kind, fields, named
):
    new_tuner(storage=path).ask()
    new_tuner(storage=path, name="other")
    query(path, "INSERT INTO events VALUES (1, 1, ?, ?)", kind, json.dumps(fields))
    with pytest.raises((rt.StorageError, ValueError), match=f"{named}.*upgrade robusttune"):
        rt.load(path)
    assert rt.load(path, "other").trials == []


def test_the_file_of_format_2_opens_whole(path):
    shutil.copyfile(FIXTURES / "version-2.db", path)
    tuner = rt.load(path)
    found = [[t.params, t.state, t.score, t.reports, t.started, t.ended] for t in tuner.trials]
    assert json.loads(json.dumps(found)) == json.loads((FIXTURES / "version-2.json").read_text())
    assert train(tuner, until=tuner.steps_spent + 50).recommend().score < 0.5


def test_two_tuners_share_runs_that_report_both_ends(path):
    one, other = new_tuner(None, steps=3, storage=path), rt.load(path)
    group = [play(tuner, tuner.ask(), [4, 3, 2], first_step=0) for tuner in (one, other)]
    assert [best.score for best in (one.recommend(), other.recommend())] == [2, 2]
    assert not other.tell_step(group[0], 3, 1)
    assert not rt.load(path).tell_step(group[1], 3, 1)
    assert play(one, one.ask(), [4, 3, 2], first_step=0).state == "running"
    for tuner in one, other, rt.load(path):
        assert [trial.score for trial in tuner.trials] == [1, 1, None]
        assert (tuner.recommend().score, tuner.n_finished, tuner.steps_spent) == (1, 2, 6)
    one.adapt(PLANE | {"z": rt.Float(0, 1)}, {"z": 0.5})
    assert (one.recommend().score, one.recommend().n_scores) == (1, 1)


def test_a_run_from_0_to_the_end_that_is_stored_with_one_ending_spent_its_steps(path):
    """As release afb6bfb wrote them."""
    tuner = new_tuner(None, steps=3, storage=path)
    tuner.add({"x": 0.5, "y": 0.5}, 1, reports=enumerate([4, 3, 2, 1]))
    assert rt.load(path).steps_spent == 3


def test_a_warm_up_and_the_best_checkpoint_are_stored(path):
    options = {"steps": 4, "warmup": 1, "run_score": "best", "limits": {"size": (None, 9)}}
    tuner = new_tuner(None, storage=path, **options)
    play(tuner, tuner.ask(), [None, *({"score": x, "size": 2 * x} for x in (3, 1, 2))])
    for reopened in rt.load(path), new_tuner(None, steps=4, storage=path):
        assert (reopened.warmup, reopened.run_score) == (1, "best")
        assert reopened.trial(0).scores == {"score": 1, "size": 2}
        assert reopened.trial(0).curves["size"] == ((2, 6), (3, 2), (4, 4))
        assert not reopened.tell_step(0, 4, {"score": 2, "size": 4})


def test_the_warm_up_may_change_but_not_what_the_scores_mean(path):
    tuner = new_tuner(storage=path)
    play(tuner, trial := tuner.ask(), losses(trial))
    assert new_tuner(storage=path, warmup=3).warmup == tuner.warmup == 3
    with pytest.raises(ValueError, match="stored with run_score='last'"):
        new_tuner(storage=path, run_score="best")
