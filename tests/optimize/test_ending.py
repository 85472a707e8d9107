"""`remaining_gain`, `stop_below` and `callbacks`."""

import logging
import sys
from pathlib import Path

import optuna
import pytest

import robusttune as rt
import robusttune_optuna as ro
from tests.fixtures.histories import extend, recorded, scattered
from tests.fixtures.rates import usually
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE, bowl, distance, run


def test_the_remaining_gain_falls_as_the_optimum_is_found_and_is_in_score_units():
    def gain(objective, count):
        young = extend(rt.Tuner(PLANE, "minimize"), objective, scattered(PLANE, count))
        return (young if count < 10 else recorded(objective, count)).front()[0].remaining_gain

    assert gain(bowl, 3) is None
    assert gain(bowl, 7) > 5 * gain(bowl, 80) > 0
    assert gain(lambda trial: 100 * bowl(trial) + 3, 7) == pytest.approx(100 * gain(bowl, 7), 1e-3)


def test_the_page_gives_it_and_a_front_has_none(tmp_path):
    tuner = recorded(bowl, 25)
    words = f"expected to gain about {tuner.front()[0].remaining_gain:.2g}."
    assert words in tuner.report(tmp_path / "page.html").read_text("utf-8")
    both = recorded(lambda trial: trial.params, 12, direction={"x": "minimize", "y": "minimize"})
    assert {member.remaining_gain for member in both.front()} == {None}
    with pytest.raises(ValueError, match="single objective"):
        both.optimize(bowl, stop_below=0.1)


@usually
def test_stop_below_ends_early_on_a_confirmed_pick(seed):
    tuner = rt.Tuner(PLANE, "minimize", n_trials=200, seed=seed)
    best = tuner.optimize(bowl, stop_below=0.005)
    assert 15 < tuner.n_finished < 50
    assert best.confirmed
    assert distance(best.params) < 0.12


def test_the_budget_still_ends_a_call():
    for bound, trials in (1e-12, 20), (10, 18):
        tuner = rt.Tuner(PLANE, "minimize", seed=0)
        tuner.optimize(bowl, n_trials=trials, stop_below=bound)
        assert trials - 1 <= tuner.n_finished <= trials


@usually
def test_the_sampler_stops_too_and_logs_the_gain(seed, caplog, monkeypatch):
    def objective(trial):
        params = {name: trial.suggest_float(name, 0, 1) for name in PLANE}
        return bowl(rt.Trial(0, params, 1000 * seed + trial.number, False))

    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    study = optuna.create_study(sampler=ro.RobustLipschitzSampler(seed, stop_below=0.005))
    with caplog.at_level(logging.INFO, "optuna"):
        study.optimize(objective, 200)
    assert 15 < len(study.trials) < 50
    assert "confirmed by retests. As many trials again" in caplog.messages[-1]


def test_callbacks_get_each_finished_trial_and_may_end_the_call():
    def enough(tuner, trial):
        if trial.id == 5:
            raise KeyboardInterrupt

    seen, tuner = [], rt.Tuner(PLANE, "minimize", n_trials=9, seed=0)
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(
            lambda t: bowl(t) / (t.id != 2), callbacks=[lambda *given: seen.append(given), enough]
        )
    assert seen == [(tuner, trial) for trial in tuner.trials]
    assert [trial.state for trial in tuner.trials] == ["complete"] * 2 + ["failed"] + [
        "complete"
    ] * 3
    with pytest.raises(TypeError, match="list of functions"):
        tuner.optimize(bowl, callbacks=[3])


def test_run_takes_a_cost_an_error_and_a_bound(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text('[x]\ntype = "float"\nlow = 0.0\nhigh = 1.0\n')
    code = "import sys; print('loss', (float(sys.argv[1]) - 0.3) ** 2, 'cost 2 stderr 0.01')"
    metrics = [
        word for name in ("loss:min", "cost:keep", "stderr:keep") for word in ("--metric", name)
    ]
    for name, *flags in ("a", "--total-cost", 13), ("b", "--stop-below", 1):
        program = "--", sys.executable, "-S", "-c", code, "{x}"
        done = robusttune(
            "run", "space.toml", "--storage", "s.db", "--name", name, *metrics, *flags, *program
        )
        assert "As many trials again" in done.stdout, done.stderr
    assert [(trial.cost, trial.stderr) for trial in rt.load("s.db", "a").trials] == [(2, 0.01)] * 6
    assert 15 < rt.load("s.db", "b").n_finished < 26


def test_a_served_study_takes_costs_as_a_local_one(tmp_path):
    def objective(trial):
        return {"score": bowl(trial), "cost": 1 + 5 * trial.params["x"]}

    options = {"direction": "minimize", "seed": 0, "total_cost": 30}
    local = rt.Tuner(PLANE, **options)
    with Server(tmp_path / "s.db") as server:
        remote = rt.connect(server.url, "s", ADMIN, space=PLANE, **options)
        for tuner in local, remote:
            tuner.tell(tuner.ask(), None, cost=2)
            tuner.tell(tuner.ask(), 0.4, cost=1, stderr=0.01)
            run(tuner, objective, 2).optimize(objective, timeout=1e6)
        assert [(t.params, t.cost, t.stderr) for t in remote.trials] == [
            (t.params, t.cost, t.stderr) for t in local.trials
        ]
        assert 20 < remote.cost_spent == local.cost_spent
        assert remote.front()[0].remaining_gain == local.front()[0].remaining_gain
