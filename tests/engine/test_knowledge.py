"""Earlier studies and guesses guide the search, and are no evidence for the answer."""

import pickle
import warnings

import numpy as np
import optuna
import pytest

import robusttune as rt
from robusttune.engine import findings
from robusttune.engine.knowledge import WEIGHT, WEIGHT_SD, Guide
from tests.fixtures.histories import extend, recorded, scattered
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, mixed_loss, noise, run

SPACE = {f"x{axis}": rt.Float(0, 1) for axis in range(6)}
OPTIMUM = np.array([0.2, 0.8, 0.25, 0.75, 0.85, 0.15])


def gap(params, optimum=OPTIMUM):
    return float(np.square([params[name] for name in SPACE] - optimum).sum())


def loss(trial):
    return gap(trial.params) + 0.01 * noise(trial)


def earlier(objective=loss, count=60, direction="minimize", seed=0, space=SPACE, **options):
    tuner = rt.Tuner(space, direction, seed=0, **options)
    return extend(tuner, objective, scattered(space, count, seed))


def mirrored(trial):
    return gap(trial.params, 1 - OPTIMUM)


def surface_of(source, space, direction="minimize", place=0, **options):
    tuner = rt.Tuner(space, direction, learn_from=[source], **options)
    (surface,) = tuner._study.knowledge().surfaces[place]
    box = tuner._study.settings.space
    return lambda *every: surface(np.array([box.point_of(box.codes_of(p)) for p in every]))


@usually
def test_a_related_study_saves_trials(seed):
    source = earlier(lambda t: -100 * loss(t) + 7, direction="maximize", seed=seed)
    informed = run(rt.Tuner(SPACE, "minimize", seed=seed, learn_from=[source]), loss, 8)
    cold = run(rt.Tuner(SPACE, "minimize", seed=seed), loss, 8)
    assert gap(informed.front()[0].params) < gap(cold.front()[0].params)


@usually
def test_a_misleading_study_and_a_bad_guess_fade(seed):
    known = {"learn_from": [earlier(mirrored)], "prior": dict(zip(SPACE, 1 - OPTIMUM, strict=True))}
    tuner = run(rt.Tuner(SPACE, "minimize", seed=seed, **known), loss, 45)
    assert gap(tuner.front()[0].params) < 0.1
    assert all(worth.weight < 0.5 for worth in findings.worths(tuner._study))


def test_the_report_says_what_each_source_was_worth(tmp_path):
    sources = [earlier(name="<march>"), earlier(mirrored, name="april")]
    tuner = earlier(count=20, seed=1, learn_from=sources, prior={"x0": 0.2})
    march, april, guess = findings.worths(tuner._study)
    assert (march.name, april.name, guess.parameters) == ("<march>", "april", ["x0"])
    assert march.agreement > 0.8 > 0 > april.agreement
    assert march.weight > 1 > april.weight
    page = tuner.report(tmp_path / "page.html").read_text("utf-8")
    assert f"<td>&lt;march&gt;</td><td>{march.agreement:.2f}</td>" in page


def test_the_answer_does_not_depend_on_what_was_known():
    source = recorded(lambda trial: -bowl(trial), 40)
    informed = recorded(bowl, 30, learn_from=[source], prior={"x": 0.9})
    assert informed.front() == recorded(bowl, 30).front()


def test_the_guide_is_a_process_with_a_linear_model_in_its_columns():
    model = recorded(bowl, 12)._study.belief().models[0]
    columns = [lambda points: points[:, 0] ** 2, lambda points: np.sin(5 * points[:, 1])]
    new = np.random.default_rng(0).random((5, 2))
    points = np.vstack([model.scores.points, new])
    basis = np.column_stack([column(points) for column in columns])
    basis -= basis[:12].mean(axis=0)
    scaled, prior = model.kernel.scaled(points), basis.sum(axis=1) * WEIGHT / 2
    joint = model.kernel.between(scaled, scaled) + WEIGHT_SD**2 / 2 * basis @ basis.T
    seen = joint[:12, :12] + np.diag(model.sites.variance + model.kernel.nugget)
    gain = np.linalg.solve(seen, joint[:12, 12:]).T
    mean, variance = Guide(model, columns, new[:0]).at(new)
    assert mean == pytest.approx(prior[12:] + gain @ (model.sites.mean - prior[:12]), abs=1e-4)
    assert variance == pytest.approx(np.diag(joint[12:, 12:] - gain @ joint[:12, 12:]), abs=1e-4)


def test_a_sources_false_scores_are_discounted():
    def poisoned(trial):
        return -1.0 if trial.id in (3, 11) else bowl(trial)

    first = rt.Tuner(PLANE, "minimize", learn_from=[recorded(poisoned, 60)]).ask().params
    assert first == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.15)


def test_ranges_choices_and_parameters_may_differ():
    source = earlier(mixed_loss, 120, space=MIXED)
    today = {
        "lr": rt.Float(1e-4, 0.5),  # no longer on a log scale
        "depth": rt.Ordinal([2, 5, 12]),
        "optimizer": rt.Categorical(["lion", "Adam", "sgd"]),
        "new": rt.Int(1, 3),
    }
    good = {"lr": 0.004, "depth": 5, "optimizer": "sgd", "new": 1}
    changes = {}, {"new": 3}, {"lr": 0.1}, {"lr": 0.4}, {"depth": 12}
    best, other, high, beyond, deep = surface_of(source, today)(*(good | c for c in changes))
    assert best == other > deep > high == pytest.approx(beyond, abs=0.05)


def test_measures_match_by_name_and_keep_their_directions():
    def both(trial):
        return {"ms": trial.params["x"], "accuracy": trial.params["x"]}

    source = earlier(both, 15, {"ms": "minimize", "accuracy": "maximize"}, space=LINE)
    for limits, sign in ({"ms": (None, 0.5)}, -1), ({"ms": (0.5, None)}, 1):
        for place, way in (0, 1), (1, sign):
            at = surface_of(source, LINE, {"accuracy": "maximize"}, place, limits=limits)
            low, high = at({"x": 0.2}, {"x": 0.8})
            assert np.sign(high - low) == way


def test_every_kind_of_source_gives_the_same_start():
    tuner = recorded(bowl, 30)
    study = optuna.create_study()
    forms = dict.fromkeys(PLANE, optuna.distributions.FloatDistribution(0, 1))
    for trial in tuner.trials:
        study.add_trial(
            optuna.create_trial(params=trial.params, distributions=forms, value=trial.score)
        )
    table = [trial.params | {"loss": trial.score} for trial in tuner.trials]
    with warnings.catch_warnings(action="ignore"):
        audit = pickle.loads(pickle.dumps(rt.audit(table, "loss", "minimize")))
    starts = [
        rt.Tuner(PLANE, "maximize", learn_from=one).ask().params for one in (tuner, study, audit)
    ]
    assert starts[0] == starts[1] == starts[2] == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.1)


def test_a_long_study_is_kept_short():
    source = earlier(count=1000)
    (kept,) = rt.Tuner(SPACE, "minimize", learn_from=source)._study.settings.learn_from
    assert len(kept.params) == 150
    assert gap(kept.params[0]) < np.quantile([gap(t.params) for t in source.trials], 0.005)


def test_a_stored_study_goes_on_without_its_sources(tmp_path):
    known = {
        "seed": 1,
        "learn_from": [earlier(count=20)],
        "prior": {"x1": 0.7},
        "valid": "x0 < 0.6",
    }
    whole = run(rt.Tuner(SPACE, "minimize", **known), loss, 9)
    first = run(rt.Tuner(SPACE, "minimize", storage=tmp_path / "s.db", **known), loss, 4)
    copy = pickle.loads(pickle.dumps(run(rt.Tuner(SPACE, "minimize", **known), loss, 4)))
    events = len(first._study.history.events)
    again = rt.Tuner(SPACE, "minimize", storage=tmp_path / "s.db", **known)
    assert len(again._study.history.events) == events
    assert (
        run(rt.load(tmp_path / "s.db"), loss, 5).trials == whole.trials == run(copy, loss, 5).trials
    )


def test_a_guess_is_run_first_and_once():
    tuner = rt.Tuner(MIXED, "minimize", seed=0, prior={"lr": 3e-4, "depth": 2})
    batch = [tuner.ask().params["lr"] for _ in range(4)]
    assert batch[0] == 3e-4 not in batch[1:]


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 4, "total_steps": 60},
        {"limits": {"size": (None, 0.5)}, "n_trials": 14},
        {"direction": {"score": "minimize", "size": "minimize"}, "n_trials": 14},
    ],
)
def test_knowledge_works_in_every_mode(options):
    def objective(trial):
        result = {"score": bowl(trial), "size": trial.params["y"]}
        return (result for _ in range(4)) if "steps" in options else result

    options = {"direction": "minimize", "seed": 0} | options
    source = rt.Tuner(PLANE, **options)
    with warnings.catch_warnings(action="ignore"):
        source.optimize(objective)
        known = {"learn_from": source, "prior": {"x": 0.35}, "valid": "x + y <= 1"}
        tuner = rt.Tuner(PLANE, **options, **known)
        tuner.optimize(objective)
    assert tuner.trials[0].params["x"] == 0.35
    assert all(sum(trial.params.values()) <= 1 for trial in tuner.trials)
    assert tuner.front()[0].score < 0.35


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"learn_from": "old.db"}, TypeError, "with audit"),
        ({"learn_from": [3]}, TypeError, "tuners, Optuna studies and audits"),
        ({"learn_from": [rt.Tuner(LINE, "minimize")]}, ValueError, "has no score"),
        ({"learn_from": [earlier(count=3)]}, ValueError, "Nothing can be learnt .*'x0'"),
        ({"learn_from": [earlier(count=3)] * 31}, ValueError, "up to 30"),
        ({"prior": {"z": 1}}, ValueError, "prior .* unknown parameter 'z'"),
        ({"prior": {"x": 2}}, ValueError, "prior .* not a value"),
        ({"prior": {"x": 0.5}, "guided": False}, ValueError, "need guided=True"),
    ],
)
def test_bad_knowledge_is_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        rt.Tuner(LINE, "minimize", **options)


def test_one_useless_source_among_others_gets_a_warning():
    with pytest.warns(UserWarning, match="Nothing can be learnt from the study 'other'"):
        rt.Tuner(LINE, "minimize", learn_from=[recorded(bowl, 5), earlier(count=3, name="other")])
