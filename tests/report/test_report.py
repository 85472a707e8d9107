"""What the page says. It needs no script for that."""

import html
import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

import robusttune as rt
from robusttune.readers.options import HowToRead
from robusttune.readers.overview import overview_of_replayed
from robusttune.readers.sources import read_results
from robusttune.report.importance import importance_of
from robusttune.report.overview import Replay
from robusttune.report.page import study_page
from robusttune.report.surface import surface_of
from tests.fixtures import training
from tests.fixtures.histories import extend, go_on, plan, recorded
from tests.fixtures.pages import wide
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import LINE, PLANE, bowl, minimise, noise
from tests.fixtures.tradeoffs import SMALL, charted, measured, noisy, tuned


def text_of(page):
    return html.unescape(re.sub(r"<(style|script).*?</\1>|<[^>]*>", " ", page, flags=re.S))


def page_of(tuner, folder):
    return tuner.report(folder / "report.html").read_text("utf-8")


def score_ticks(page):
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    return [float(label) for _, label in data["columns"]["measure0"]["axis"]["ticks"]]


def overview_of(tuner):
    study = tuner._study
    return Replay(tuner.name, study.first_settings).follow(study.history.events).overview()


@pytest.mark.quick
def test_the_answer_comes_first_and_an_absurd_score_leaves_it_readable(tmp_path):
    space = PLANE | {"idle": rt.Categorical(["a", "b"])}
    points = [point | {"idle": "ab"[turn // 10 % 2]} for turn, point in enumerate(plan(60))]
    tuner = rt.Tuner(space, "minimize", storage=tmp_path / "s.db")
    extend(tuner, lambda t: -1e300 if t.id == 7 else bowl(t), points, workers=2)
    assert robusttune("report", tmp_path / "s.db", "-o", tmp_path / "report.html").returncode == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    order = [
        f"{tuner.recommend().score:.5g}",
        "Confirmed.",
        "-1e+300, from trial 7. It is probably false",
        "cannot be told apart",
        "The estimate over time",
        "Scores by trial",
        "Trust per worker",
        "Too good to be true (1)",
        "Which parameters matter",
        "Each parameter",
    ]
    assert re.search(".*".join(map(re.escape, order)), text_of(page), re.S)
    assert re.search(r"idle\s+[0-5]%", text_of(page))
    assert len(score_ticks(page)) >= 3
    assert all(0 < tick < 2 for tick in score_ticks(page))


@pytest.mark.parametrize(
    "study",
    [
        lambda: recorded(lambda t: 0 if t.id % 9 == 4 else bowl(t), 50, workers=3),
        lambda: minimise(LINE, bowl, 50, guided=False),
        lambda: training.rehearsed(trials=40),
        lambda: charted(noisy, {"loss": "minimize"}, 40, limits=SMALL),
    ],
    ids=["guided", "unguided", "steps", "limit"],
)
def test_the_page_has_the_tuners_own_answer(study):
    tuner = study()
    tuner.retract(3)
    found = overview_of(tuner)
    assert (found.front, found.suspects) == (tuner.front(), tuner.suspects())
    assert (found.workers, found.trials) == (tuner.workers(), tuner.trials)
    assert found.milestones[-1][1:] == (found.front[0].score, *found.front[0].interval)
    assert found.runners_up
    for rival in found.runners_up:
        assert rival.params != found.front[0].params
        assert rival.interval[0] <= rival.score <= rival.interval[1]
        assert rival.scores.get("size", 0) <= 0.4


def test_a_milestone_is_what_recommend_said_then():
    tuner, said = rt.Tuner(PLANE, "minimize", n_trials=60, seed=0), []
    for _ in range(60):
        said += go_on(tuner, bowl, 1).front()
    milestones = overview_of(tuner).milestones
    assert len(milestones) > 20
    assert all(
        (then.score, then.low) == (said[then.trial_id].score, said[then.trial_id].interval[0])
        for then in milestones
    )


def test_runners_up_are_told_from_the_pick_only_if_they_differ(tmp_path):
    means = {"a": 1.0, "twin": 1.0, "poor": 2.0}
    tuner, rng = rt.Tuner({"k": rt.Categorical(list(means))}, "minimize"), np.random.default_rng(0)
    for name in list(means) * 8:
        tuner.add({"k": name}, means[name] + rng.normal(0, 0.05))
    verdicts = re.findall(
        r"(the pick|cannot be told apart|worse)\s+k = (\w+)", text_of(page_of(tuner, tmp_path))
    )
    assert [verdict for verdict, _ in verdicts] == ["the pick", "cannot be told apart", "worse"]
    assert verdicts[2][1] == "poor"


def test_a_runner_up_needs_no_complete_trial():
    overview = wide(several=False)
    stopped = replace(overview.runners_up[0], n_scores=0, trial_ids=())
    page = study_page(replace(overview, runners_up=[stopped]), None).whole()
    assert re.findall('data-label="Trial">(.*?)<', page)[:2] == ["30", "–"]


def test_importance_is_the_share_of_the_variance_over_the_whole_space():
    """Near the optimum, where most trials are, the order is the other way round."""

    def objective(trial):
        x, y = trial.params["x"], trial.params["y"]
        return -5 if trial.id % 17 == 9 else 1 + 2 * x**4 + 1.7 * y + 0.01 * noise(trial)

    variances = np.array([4 * (1 / 9 - 1 / 25), 1.7**2 / 12, 0])
    tuner = rt.Tuner(PLANE | {"z": rt.Float(0, 1)}, "minimize")
    extend(tuner, objective, plan(70, {"x": 0.1, "y": 0, "z": 0.5}))
    found = importance_of(surface_of(overview_of(tuner)))
    shares = [found[name] for name in "xyz"]
    assert shares == pytest.approx(variances / variances.sum(), abs=0.08)


def test_noise_has_no_importance():
    assert surface_of(overview_of(recorded(noise, 40))) is None


def test_suspects_are_grouped_and_the_command_retracts_a_group(tmp_path, monkeypatch):
    def objective(trial):
        if trial.worker == "w3":
            return -2 - abs(noise(trial))
        return 50 if trial.id in (20, 41) else bowl(trial)

    monkeypatch.chdir(tmp_path)
    name = "-it's $(a) study"
    tuner = recorded(objective, 70, workers=4, storage="-my study.db", name=name)
    page = page_of(tuner, tmp_path)
    causes = re.findall(r"<h3>([^<]*)</h3>(.*?)<code>(.*?)</code>", page)
    assert [title[:29] for title, _, _ in causes] == [
        "From the unreliable worker w3",
        "Unstable runs: diverged, cras",
    ]
    assert causes[0][1].count("<tr>") == 4
    assert f"x = {tuner.trial(20).params['x']:.5g}" in causes[1][1]
    assert str(tmp_path) not in page
    assert robusttune(*shlex.split(text_of(causes[1][2]))[1:]).returncode == 0
    assert [t.id for t in tuner.trials if t.state == "retracted"] == [20, 41]
    assert "Unstable runs" not in page_of(tuner, tmp_path)


def test_a_study_in_memory_gets_python_to_retract_with(tmp_path):
    tuner = recorded(lambda trial: -50 if trial.id == 7 else bowl(trial), 30)
    exec(html.unescape(re.search("<code>(.*?)</code>", page_of(tuner, tmp_path))[1]))
    assert [t.id for t in tuner.trials if t.state == "retracted"] == [7]


def test_losses_of_many_magnitudes_get_a_log_axis(tmp_path):
    tuner = rt.Tuner(LINE, "minimize")
    for x in np.linspace(0, 1, 30):
        tuner.add({"x": x}, 10 ** (10 * x - 5))
    page = page_of(tuner, tmp_path)
    assert score_ticks(page) == [1e-4, 1e-2, 1, 1e2, 1e4]
    assert "variance of the logarithm of the score" in text_of(page)


def test_the_page_says_when_nothing_keeps_the_limits(tmp_path):
    page = page_of(tuned(measured, trials=12, limits={"size": (2, None)}), tmp_path)
    assert "No configuration is believed to keep the limits" in text_of(page)


def test_trials_of_an_earlier_space_are_left_out_of_the_charts(tmp_path):
    tuner = rt.Tuner(PLANE | {"kind": rt.Categorical(["a", "b"])}, "minimize", seed=0)
    tuner.optimize(lambda trial: measured(trial)["loss"], n_trials=10)
    tuner.adapt(PLANE | {"kind": rt.Categorical(["c"])})
    assert "no trial with a score lies in it" in text_of(page_of(tuner, tmp_path))
    tuner.optimize(lambda trial: measured(trial)["loss"], n_trials=5)
    assert "leave out 10 trials" in text_of(page_of(tuner, tmp_path))


def test_a_tables_score_or_metric_is_no_error_and_its_parameter_no_duration(tmp_path):
    (tmp_path / "runs.csv").write_text("duration,loss,error\n5,0.5,0.1\n9,0.4,0.2\n")
    for score in "loss", "error":
        how = HowToRead(score, "minimize", params=["duration"])
        found = overview_of_replayed(read_results(tmp_path / "runs.csv", how))
        assert [(trial.error, trial.ended) for trial in found.trials] == [(None, None)] * 2


def test_a_table_has_a_timeline_only_with_its_starts_and_keeps_optunas_attributes(tmp_path):
    def overview(header, first, second):
        text = f"number,state,params_x,value,user_attrs_gpu,{header}\n"
        text += f"0,COMPLETE,0.1,0.5,7,{first}\n1,PRUNED,0.2,0.1,,{second}\n"
        (tmp_path / "runs.csv").write_text(text)
        how = HowToRead("value", "minimize")
        return overview_of_replayed(read_results(tmp_path / "runs.csv", how))

    day = "2024-05-01 10:0"
    found = overview("datetime_start,datetime_complete", f"{day}0,{day}1", f"{day}2,{day}5")
    assert found.period[1] - found.period[0] == 300
    assert found.attributes == {"gpu": [7, None]}
    assert [(trial.id, trial.score) for trial in found.stopped] == [(1, None)]
    assert overview("duration", 60, 180).period is None
