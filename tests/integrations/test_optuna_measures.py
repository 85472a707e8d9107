"""Several objectives, constraints and edited objectives in Optuna."""

import pickle

import optuna
import pytest

import robusttune as rt
from robusttune.from_optuna.trials import constraints_of
from robusttune_optuna import RobustLipschitzSampler, front, recommend, suspects, to_study
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE
from tests.fixtures.tradeoffs import SMALL, charted, measured, measures, shortfall, tuned

pytestmark = pytest.mark.filterwarnings("ignore:The pick presses", "ignore:.*is experimental")
needs_optuna_5 = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="it sets constraints"
)


def ours(objective, trials, objectives=1, seed=0, points=(), **options):
    sampler = RobustLipschitzSampler(seed, n_trials=trials, **options)
    study = optuna.create_study(directions=["minimize"] * objectives, sampler=sampler)
    for params in points:
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=trials)
    return study


def saved(study, folder):
    """A copy is much quicker than a study that runs in SQLite."""
    url = f"sqlite:///{folder}/o.db"
    optuna.copy_study(from_study_name=study.study_name, from_storage=study._storage, to_storage=url)
    return folder / "o.db"


def both(trial):
    return tuple(measures({name: trial.suggest_float(name, 0, 1) for name in PLANE}).values())


def limited(trial):
    loss, size = both(trial)
    trial.set_constraint("size", size - 0.4)
    return loss


def excess(trial):
    return [trial.params["x"] - 0.4]


def test_a_false_value_takes_over_optunas_front_but_not_ours(tmp_path):
    def objective(trial):
        loss, size = both(trial)
        return -5 if trial.number == 9 else loss, size

    points = [trial.params for trial in charted(measured, trials=60).trials]
    study = ours(objective, 60, 2, points=points)
    study.set_metric_names(["loss", "size"])
    raw = optuna.load_study(study_name=None, storage=study._storage)
    assert 9 in [trial.number for trial in raw.best_trials]
    assert 9 not in [trial.number for trial in study.best_trials]
    assert shortfall(front(study)) < 0.035
    assert all(m.scores == pytest.approx(measures(m.params), abs=0.02) for m in front(study))
    assert [(suspect.trial_id, suspect.measure) for suspect in suspects(study)] == [(9, "loss")]
    assert shortfall(rt.audit(saved(study, tmp_path)).front) < 0.035
    with pytest.raises(ValueError, match=r"front\(\)"):
        recommend(study)


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        pytest.param(limited, {}, marks=needs_optuna_5),
        *slow((lambda trial: both(trial)[0], {"constraints_func": excess})),
    ],
)
@usually
def test_the_search_works_along_a_constraint(objective, options, tmp_path, seed):
    study = ours(objective, 50, seed=seed, **options)
    for best in recommend(study), rt.audit(saved(study, tmp_path)).recommendation:
        assert 0.38 < best.params["x"] <= 0.4
    assert study.best_trial.params["x"] <= 0.4
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(objective, n_trials=1)
    assert constraints_of(study.trials[-1])


@pytest.mark.slow
@needs_optuna_5
@usually
def test_a_constraint_that_comes_later_holds_for_the_pick(seed):
    study = ours(
        lambda trial: limited(trial) if trial.number >= 25 else both(trial)[0], 60, seed=seed
    )
    assert 0.35 < recommend(study).params["x"] <= 0.4


@pytest.mark.slow
@needs_optuna_5
@usually
def test_a_constraint_that_only_some_trials_set(seed):
    def objective(trial):
        loss, size = both(trial)
        if size > 0.4:
            trial.set_constraint("too large", 1)
        return loss

    assert 0.3 < recommend(ours(objective, 60, seed=seed)).params["x"] <= 0.4


@needs_optuna_5
def test_the_nearest_is_named_in_optunas_terms():
    def objective(trial):
        trial.set_constraint(
            "c", {"near": 1, "far": 9}[trial.suggest_categorical("k", ["far", "near"])]
        )
        return 0

    with pytest.raises(rt.InfeasibleError, match=r"nearest is \{'k': 'near'\}"):
        recommend(ours(objective, 12))


def test_too_many_objectives_are_refused():
    with pytest.raises(ValueError, match="up to 4 objectives"):
        ours(both, 1, objectives=5)


def edited(edit):
    def objective(trial):
        late = trial.number >= 30
        x = trial.suggest_float("x", 0, 0.5 if late and edit == "narrowed" else 1)
        has_z = late == (edit == "added") or edit in ("narrowed", "removed")
        z = trial.suggest_float("z", 0, 1) if has_z else 0.1
        return (x - 0.8) ** 2 + (z - 0.15) ** 2

    return objective


@pytest.mark.parametrize(
    ("edit", "best"),
    [
        ("added", {"x": 0.8, "z": 0.15}),
        *slow(("dropped", {"x": 0.8}), ("narrowed", {"x": 0.5, "z": 0.15})),
    ],
)
@usually
def test_after_an_edit_the_pick_lies_in_todays_space_and_old_trials_guide(edit, best, seed):
    study = ours(edited(edit), 60, seed=seed)
    assert recommend(study).params == pytest.approx(best, abs=0.08)
    assert suspects(study) == []
    # The earlier leader is run first; with several values, if a parameter was added.
    first = study.trials[31 : 34 if edit == "added" else 32]
    assert all(abs(trial.params["x"] - best["x"]) < 0.25 for trial in first)


def test_a_grid_that_runs_one_branch_after_the_other_is_no_edit():
    study, unit = optuna.create_study(), optuna.distributions.FloatDistribution(0, 1)
    kinds = optuna.distributions.CategoricalDistribution(["a", "b"])
    for kind, low in ("a", 0), ("b", 10):
        for step in 4, 9, 0, 7, 2, 5, 8, 1, 6, 3:
            params = {"kind": kind, "n": low + step, f"only_{kind}": step / 10}
            forms = kinds, optuna.distributions.IntDistribution(low, low + 9), unit
            distributions = dict(zip(params, forms, strict=True))
            study.add_trial(
                optuna.create_trial(
                    params=params, distributions=distributions, value=low / 5 + step
                )
            )
    assert recommend(study).params["kind"] == "a"


def test_a_tuner_with_a_front_limits_and_an_earlier_space_becomes_a_study(tmp_path):
    tuner = tuned(measured, trials=15, limits=SMALL)
    tuner.adapt({"x": rt.Float(0, 0.6), "y": rt.Ordinal([0.4, 0.5]), "z": rt.Int(1, 2)})
    tuner.optimize(measured, n_trials=10)
    study = to_study(tuner, f"sqlite:///{tmp_path}/o.db")
    assert study.metric_names == ["loss", "size"]
    assert [t.params for t in study.trials] == [t.params for t in tuner.trials]
    assert [t.values for t in study.trials] == [list(t.scores.values()) for t in tuner.trials]
    assert all(trial.params["x"] <= 0.4 for trial in study.best_trials)
