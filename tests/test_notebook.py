import sys
import warnings

import pandas as pd
import pytest

import robusttune as rt
from tests.fixtures import training
from tests.fixtures.browser import HOSTILE
from tests.fixtures.histories import extend, plan, recorded
from tests.fixtures.studies import LINE, bowl
from tests.fixtures.tradeoffs import measured, tuned


def test_a_tuner_and_its_pick_display_as_text_and_issue_no_warning():
    tuner = rt.Tuner(
        {HOSTILE: rt.Float(0, 1), "k": rt.Categorical(["\ud800"])}, "maximize", seed=0, name=HOSTILE
    )
    assert "0 trials finished" in tuner._repr_html_()
    points = [point | {"k": "\ud800"} for point in plan(40, {HOSTILE: 1})]
    extend(tuner, lambda trial: 99 if trial.id == 3 else trial.params[HOSTILE], points)
    with warnings.catch_warnings(action="error"):
        shown = tuner._repr_html_()
    (best,) = tuner.front()
    assert best._repr_html_() in shown
    for text in f"{best.score:.5g}", "1 suspect score.", "Warning: The pick presses", "&lt;img":
        assert text.encode() in shown.encode()
    assert "<img" not in shown
    assert repr(rt.Tuner(LINE, "minimize")) == "<Tuner 'study', minimize>"


def test_a_front_and_a_limit_that_nothing_keeps_display():
    tuner = tuned(measured, trials=12)
    assert tuner._repr_html_().count("<tr>") == 1 + len(tuner.front())
    assert (
        "So far, no configuration"
        in tuned(measured, trials=8, limits={"size": (2, None)})._repr_html_()
    )


def test_the_data_frame_has_every_trial_and_audit_reads_it_back():
    tuner = recorded(lambda t: {7: -9, 8: None}.get(t.id, bowl(t)), 40, workers=2)
    tuner.ask()
    frame = tuner.to_dataframe()
    assert frame["params_x"].tolist() == [trial.params["x"] for trial in tuner.trials]
    assert frame["state"].value_counts().to_dict() == {"complete": 39, "failed": 1, "running": 1}
    assert (frame["duration"][:40] >= pd.Timedelta(0)).all()
    assert frame[["score", "ended"]].iloc[40].isna().all()
    found = rt.audit(frame, "score", "minimize")
    assert (list(found.recommendation.params), found.suspects[0].trial_id) == (["x", "y"], 7)
    assert found.rows == {"scored": 39, "failed": 1, "unfinished": 1}


def test_the_data_frame_of_no_trials_of_steps_and_of_measures():
    assert {"score", "params_x", "duration"} <= set(rt.Tuner(LINE, "minimize").to_dataframe())
    stepped = training.train(training.new_tuner(100))
    assert stepped.to_dataframe()["last_step"].sum() == stepped.steps_spent
    frame = tuned(measured, trials=5).to_dataframe()
    assert frame["scores_size"].equals(frame["params_x"])


def test_without_pandas_the_error_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        rt.Tuner(LINE, "minimize").to_dataframe()
