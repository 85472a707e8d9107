"""The saved page's table and charts."""

import itertools
import re
from unittest import mock

import numpy as np
import optuna
import pytest

import robusttune as rt
from robusttune.readers.options import HowToRead
from robusttune.report.overview import Overview
from robusttune.report.page import study_page
from robusttune.service.viewer import save
from tests.fixtures import training
from tests.fixtures.browser import (
    HOSTILE,
    column,
    hover,
    marks,
    points,
    scrolls_sideways,
    shown_ids,
    ticks,
)
from tests.fixtures.histories import scattered
from tests.fixtures.marks import slow
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, mixed_loss, run
from tests.fixtures.tradeoffs import BOTH, SMALL, charted, learning, measured, noisy

pytestmark = pytest.mark.xdist_group("saved pages")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    tuner = rt.Tuner(MIXED, "minimize", n_trials=60, seed=0)
    best = {"lr": 1e-3, "depth": 5, "batch": 32, "optimizer": "sgd", "momentum": 0.95}
    for turn, params in enumerate(scattered(MIXED, 57) + [best] * 3):
        trial = tuner.ask(f"gpu-{turn % 3}", params=params)
        if turn in (5, 50):
            tuner.tell(
                trial, None, error="Traceback:\n  in the kernel\nRuntimeError: out of memory"
            )
        else:
            tuner.tell(trial, -90 - turn if turn in (9, 33) else mixed_loss(trial))
    return tuner, tuner.report(tmp_path_factory.mktemp("mixed") / "report.html")


def test_sorting_and_paging(visit, mixed):
    tuner, path = mixed
    page = visit(path)
    by_score = [t.id for t in sorted(tuner.trials, key=lambda t: (t.score is None, t.score))]
    assert shown_ids(page) == list(range(59, 34, -1))
    assert all(re.fullmatch(r"[\d.]+ m?s", text) for text in column(page, "duration"))
    page.get_by_role("button", name="score", exact=True).click()
    assert shown_ids(page) == by_score[:25]
    page.get_by_role("button", name="Next").click()
    assert (shown_ids(page), page.inner_text("#count")) == (by_score[25:50], "26–50 of 60")
    page.get_by_role("button", name="score", exact=True).click()
    assert shown_ids(page) == by_score[-3::-1][:25]  # blanks stay last


def test_filtering(visit, mixed):
    tuner, path = mixed
    page = visit(path)
    filters = {
        "FAILED": lambda t: t.state == "failed",
        '"out of memory" gpu-2': lambda t: t.id in (5, 50),
        "suspect score<-100": lambda t: t.id == 33,
        "lr < 1e-4 optimizer=sgd": lambda t: t.params["lr"] < 1e-4 and "momentum" in t.params,
        'momentum="" worker!=gpu-1': lambda t: "momentum" not in t.params and t.worker != "gpu-1",
    }
    for query, holds in filters.items():
        page.fill("#filter", query)
        assert shown_ids(page) == [t.id for t in tuner.trials[::-1] if holds(t)][:25] != [], query
    page.fill("#filter", "failed")
    page.get_by_text("RuntimeError: out of memory", exact=True).first.click()
    assert "in the kernel" in column(page, "error")[0]
    page.get_by_role("button", name="Show all in the table").first.click()
    assert shown_ids(page) == [33, 9]
    page.click("#clear")
    assert page.inner_text("#count") == "1–25 of 60"


def test_hovering_tells_of_the_trial(visit, mixed):
    tuner, path = mixed
    page, best = visit(path), tuner.front()[0]
    assert re.search(
        r"trial 33\n.*suspect: better than.*gpu-0", hover(page, "scores", "suspect"), re.S
    )
    assert f"depth {best.params['depth']}" in hover(page, "slice-0", "pick")
    assert f"estimate: {best.score:.5g}" in hover(page, "estimates", "estimate")
    page.mouse.move(0, 0)
    assert page.locator("#tip").is_hidden()


def test_dragging_along_an_axis_filters_and_a_line_tells_of_its_trial(visit, mixed):
    tuner, path = mixed
    page = visit(path)
    page.locator("#parallel").scroll_into_view_if_needed()
    box = page.locator("#parallel canvas").bounding_box()
    first_axis = box["x"] + box["width"] / 12
    page.mouse.move(first_axis, box["y"] + 2)
    page.mouse.down()
    page.mouse.move(first_axis, box["y"] + 10 + 260 / 4)
    page.mouse.up()
    chosen = [t for t in tuner.trials[::-1] if t.params["lr"] > 1e-2]
    assert shown_ids(page) == [t.id for t in chosen] != []
    page.mouse.move(first_axis, box["y"] + 10 - 65 * (np.log10(chosen[0].params["lr"]) + 1))
    assert f"\nlr {chosen[0].params['lr']:.6g}\n" in page.inner_text("#tip")


def test_the_contour_is_of_the_chosen_pair_and_marks_the_suspects(visit, tmp_path):
    def loss(params):
        return (params["x"] - 0.8) ** 2 + 2 * (params["y"] - 0.3) ** 2 + 0.2 * (params["k"] == "b")

    def modelled(x, y):
        """Beside the marks, whose own tip would show."""
        at = page.locator("[data-chart=contour]").evaluate(
            "({chart, plot}, [x, y]) => plot.describe("
            "chart, chart.scales.x.getPixelForValue(x), chart.scales.y.getPixelForValue(y))",
            [x, y],
        )
        return float(at.removeprefix("score, as modelled: "))

    space = PLANE | {"k": rt.Categorical([HOSTILE, "b"]), "z": rt.Float(0, 1, when={"k": "b"})}
    tuner = rt.Tuner(space, "minimize")
    for turn, params in enumerate(scattered(space, 40)):
        tuner.add(params, -9 if turn == 6 else loss(params))
    page, best = visit(tuner.report(tmp_path / "report.html")), tuner.front()[0].params
    across, up = page.get_by_label("Across"), page.get_by_label("Up", exact=True)
    for first, second in ("x", "y"), ("y", "x"):
        across.select_option(label=first)
        up.select_option(label=second)
        for x, y in (0.2, 0.7), (0.7, 0.2):
            assert modelled(x, y) == pytest.approx(loss(best | {first: x, second: y}), abs=0.08)
        (suspect,) = points(page, "contour", "suspect")
        told = tuner.trial(6).params
        assert (suspect["x"], suspect["y"]) == pytest.approx((told[first], told[second]), abs=1e-4)
    assert "trial 6\n" in hover(page, "contour", "suspect")
    opacities = page.locator("[data-chart=contour]").evaluate(
        """({chart: {ctx, scales}}) => [[0.32, 0.83], [0.95, 0.05]]
            .map(([x, y]) => [scales.x.getPixelForValue(x), scales.y.getPixelForValue(y)])
            .map(([left, top]) => ctx.getImageData(left, top, 1, 1).data[3])"""
    )
    assert opacities[0] > opacities[1] > 0  # darker where it is better
    up.select_option(label="k")
    assert modelled(0.3, 0.75) - modelled(0.3, 0.25) == pytest.approx(0.2, abs=0.08)
    up.select_option(label="z")  # the pick lacks it
    assert modelled(0.9, 0.5) > modelled(0.3, 0.5) + 0.3


def test_the_timeline_has_a_lane_for_each_run_at_once_and_marks_the_suspects(visit, tmp_path):
    tuner, plan = rt.Tuner(PLANE, "minimize"), iter(scattered(PLANE, 25))
    with mock.patch("time.time", side_effect=itertools.count(1e9, 60).__next__):
        for _ in range(8):
            for trial in [tuner.ask(name, params=next(plan)) for name in ("a", "a", HOSTILE)]:
                tuner.tell(trial, {4: None, 11: -9}.get(trial.id, bowl(trial)))
        tuner.ask("a", params=next(plan))
    page, trials = visit(tuner.report(tmp_path / "report.html")), tuner.trials
    styles = "complete", "best", "suspect", "failed", "running"
    bars = {bar["trial"]: bar | {"style": s} for s in styles for bar in points(page, "timeline", s)}
    assert [bars[number]["style"] for number in (11, 4, 24)] == ["suspect", "failed", "running"]
    span = trials[-1].started - trials[0].started
    for trial in trials[:-1]:
        times = [(time - trials[0].started) / span for time in (trial.started, trial.ended)]
        assert [bars[trial.id]["from"], bars[trial.id]["to"]] == pytest.approx(times, abs=1e-3)
        assert bars[trial.id]["y"] == bars[trial.id % 3]["y"]
    assert len({bar["y"] for bar in bars.values()}) == 3
    assert sorted(label[:6] for label in ticks(page, "timeline")) == [HOSTILE[:6], "a"]
    assert "trial 11\n" in hover(page, "timeline", "suspect")


@pytest.fixture(scope="module")
def pruned(tmp_path_factory):
    """By another pruner than ours. Only `x` tells the survivors from the others."""

    def objective(trial):
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        trial.suggest_float("a_long_name_of_an_idle_parameter", 1e-6, 1e-3, log=True)
        for name, value in {"commit": "007", "size": trial.number, HOSTILE: HOSTILE * 3}.items():
            trial.set_user_attr(name, value)
        for step in range(8):
            loss = (0.1 + 0.2 * y + (x > 0.4) + 1 / (1 + step)) * (
                2 if trial.number == 0 else 1
            ) ** step
            trial.report(loss, step)
            if step == 2 and x > 0.4 and trial.number:
                raise optuna.TrialPruned
        return loss

    folder = tmp_path_factory.mktemp("pruned")
    journal = optuna.storages.journal.JournalFileBackend(str(folder / "study.log"))
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage=optuna.storages.JournalStorage(journal), sampler=sampler)
    study.optimize(objective, 30)
    save(folder / "study.log", HowToRead(), folder / "report.html")
    return {t.number for t in study.trials if t.state.name == "PRUNED"}, folder / "report.html"


def test_stopped_runs_are_shown_and_counted_but_never_on_the_scores_scale(visit, pruned):
    stopped, page = pruned[0], visit(pruned[1])
    for chart in "scores", "slice-0":
        apart = points(page, chart, "unfinished")
        assert {point["trial"] for point in apart} == stopped
        assert min(point["y"] for point in apart) > 1.04  # beyond the poor end
        assert ticks(page, chart)[-1] == "stopped"
    for chart, style in ("contour", "unfinished"), ("timeline", "stopped"):
        assert {point["trial"] for point in points(page, chart, style)} == stopped
    assert re.search("state stopped\n.*last step 2\n", hover(page, "scores", "unfinished"), re.S)
    assert page.locator(".heads span").all_inner_texts()[-2:] == ["last step", "score"]
    reached = page.evaluate("[...trialTable.plot.levels].map(([row, all]) => [row, all.length])")
    assert dict(reached) == {number: 4 if number in stopped else 5 for number in range(30)}
    assert re.search(
        r"whole space\s+x\s+[89]\d%.*report at step 2", page.inner_text("#parameters"), re.S
    )


def test_a_diverged_run_leaves_the_axes_alone_and_a_switch_makes_them_logarithmic(visit, pruned):
    page = visit(pruned[1])
    assert 1.5 <= max(map(float, ticks(page, "curves"))) < 5
    assert "1 run is beyond the scale" in page.inner_text("#curves .scale")
    linear = ticks(page, "scores")
    page.locator("#curves").get_by_label("Log scale").check()
    first, *_, last = curve = points(page, "curves", "best")
    logs = np.log([float(point["text"].split()[-1]) for point in curve])
    shares = [(point["y"] - last["y"]) / (first["y"] - last["y"]) for point in curve]
    assert shares == pytest.approx((logs - logs[-1]) / (logs[0] - logs[-1]))
    assert ticks(page, "scores") == linear
    before = page.evaluate("[...trialTable.plot.levels.values()]")
    page.locator("#trials").get_by_label("Log scale").check()
    after = page.evaluate("[...trialTable.plot.levels.values()]")
    assert before != after
    assert [line[:4] for line in before] == [line[:4] for line in after]


def test_the_table_has_the_attributes_and_takes_the_window_that_it_needs(visit, pruned):
    page = visit(pruned[1], width=1400)
    page.fill("#filter", "size<2")
    heads = page.locator("#table th button").all_inner_texts()
    cells = dict(zip(heads, page.locator("#table td").all_inner_texts(), strict=False))
    assert (cells["commit"], cells["size"], cells[HOSTILE]) == ("007", "1", HOSTILE * 3)
    page.fill("#filter", "")
    shown, whole = page.locator("#table .wide").evaluate("t => [t.clientWidth, t.scrollWidth]")
    assert page.locator("main").bounding_box()["width"] < shown == whole
    assert not scrolls_sideways(page)


def test_a_phone_needs_no_sideways_scrolling(visit, mixed):
    page = visit(mixed[1], width=360)
    assert not scrolls_sideways(page)
    assert page.locator("[data-chart=scores] canvas").bounding_box()["width"] > 300


def test_names_values_and_errors_stay_text(visit, tmp_path):
    space = {
        HOSTILE: rt.Categorical([HOSTILE, "\ud800"]),
        "<b>": rt.Float(0, 1),
        "__proto__": rt.Int(1, 1),
    }
    tuner = rt.Tuner(space, "minimize", name=HOSTILE)
    for turn in range(20):
        params = {HOSTILE: space[HOSTILE].choices[turn % 2], "<b>": turn / 20, "__proto__": 1}
        tuner.add(params, -9 if turn == 4 else turn % 2 + turn / 100, HOSTILE)
    tuner.tell(tuner.ask(), None, error=HOSTILE)
    page = visit(tuner.report(tmp_path / "report.html"), width=360)
    assert hover(page, "scores", "suspect").count(HOSTILE) == 3
    assert page.inner_text("h1") == column(page, "error")[0] == HOSTILE
    page.fill("#filter", "<b> < 0.1 state=complete")
    assert shown_ids(page) == [1, 0]
    assert page.locator("img, main b").count() == 0
    assert page.locator("script").count() == 2
    assert not scrolls_sideways(page)


@pytest.mark.parametrize(
    "scores",
    [
        [],
        [1.7e308, -1.7e308, 5e-324],
        *slow([None], [0.0], [3.0] * 20, [1 + i * 2e-16 for i in range(9)]),
    ],
)
def test_few_or_odd_scores(visit, tmp_path, scores):
    waiting, space = iter(scores), LINE | {"fixed": rt.Int(1, 1)}
    tuner = run(rt.Tuner(space, "maximize", seed=0), lambda trial: next(waiting), len(scores))
    page = visit(tuner.report(tmp_path / "report.html"))
    assert ("nothing to recommend" in page.inner_text("main")) == (scores in ([], [None]))
    assert not re.search(r"\b(nan|inf|infinity|undefined|null)\b", page.inner_text("main"), re.I)
    assert page.locator("#table tbody tr").count() == len(scores)


def test_a_study_whose_trials_all_failed_leads_with_the_common_error(visit, tmp_path):
    tuner = rt.Tuner(LINE, "minimize")
    tuner.add({"x": 0.5}, None)
    assert "No error was recorded" in tuner.report(tmp_path / "early.html").read_text("utf-8")
    errors = [f"Traceback:\n  in fit\nMemoryError: {n}.5 GB short\nTry less." for n in range(3)]
    for error in HOSTILE, *errors:
        tuner.tell(tuner.ask(params={"x": 0.1}), None, error=error)
    page = visit(tuner.report(tmp_path / "report.html"), width=390)
    lines = list(filter(None, page.inner_text("#answer").splitlines()))
    assert lines[1:3] == [
        "5 trials failed, 3 of them with this error:",
        "MemoryError: 2.5 GB short",
    ]
    assert f"1\t{HOSTILE}" in lines
    page.get_by_text("In full, from trial 4").click()
    assert errors[-1] in page.inner_text("#answer")


def test_the_gain_is_stated_and_the_baseline_is_marked(visit, tmp_path):
    space, current = PLANE | {"k": rt.Categorical([HOSTILE])}, {"x": 0.9, "y": 0.1, "k": HOSTILE}
    tuner = rt.Tuner(space, "minimize", baseline=current, seed=0)
    tuner.add(current, None)
    tuner.add(current | {"x": 0.5}, 0.54)
    assert "the gain over it is unknown" in tuner.report(tmp_path / "early.html").read_text("utf-8")
    for params in [current] * 3 + scattered(space, 20):
        tuner.tell(trial := tuner.ask(params=params), bowl(trial))
    page, best = visit(tuner.report(tmp_path / "report.html")), tuner.front()[0]
    ends = "{:.5g} to {:.5g}".format(*best.gain_interval)
    for text in f"is {best.gain:.5g} (90% interval {ends})", "The baseline was scored 3 times":
        assert text in page.inner_text("#answer")
    assert f"gain over the baseline</td><td>{best.gain:.5g}</td><td>{ends}" in tuner._repr_html_()
    assert page.locator("#answer th").all_inner_texts()[:3] == [
        "Parameter",
        "Recommended",
        "Baseline",
    ]
    assert marks(page, "scores", "baseline") == [3]
    assert "baseline" in hover(page, "scores", "baseline")
    page.fill("#filter", "baseline")
    assert (shown_ids(page), page.locator("img").count()) == ([4, 3, 2, 0], 0)


def test_learning_curves(visit, tmp_path):
    def spiked(trial):
        return [-1 if (trial.id, n) == (0, 9) else x for n, x in enumerate(training.losses(trial))]

    tuner = training.rehearsed(spiked, 30)
    page = visit(tuner.report(tmp_path / "report.html"))
    assert marks(page, "curves", "best") == [training.STEPS] * tuner.recommend().n_scores
    assert len(marks(page, "curves", "stopped")) == training.states(tuner).count("stopped")
    assert "step 10: -1.0, a suspect report\ntrial 0\n" in hover(page, "curves", "spike")
    assert marks(page, "scores", "unfinished") == [training.states(tuner).count("stopped")]
    assert "Single reports" in page.inner_text("#suspects")
    assert page.locator(".command").count() == 0


def test_each_measure_has_its_curves(visit, tmp_path):
    tuner = rt.Tuner(PLANE, BOTH, steps=16, n_trials=25, seed=0)
    tuner.optimize(learning)
    page = visit(tuner.report(tmp_path / "report.html"))
    stopped = training.states(tuner).count("stopped")
    assert len(marks(page, "curves", "stopped")) == len(marks(page, "curves-1", "stopped"))
    assert len(marks(page, "curves-1", "stopped")) == stopped > 0
    assert "size by step" in page.inner_text("#chart-curves-1")


def test_the_front_is_plotted_and_listed(visit, tmp_path):
    def objective(trial):
        loss, size = noisy(trial).values()
        return {"loss": loss, HOSTILE: -1e300 if trial.id == 4 else size}

    tuner = charted(objective, {"loss": "minimize", HOSTILE: "minimize"}, 30)
    page, count = visit(tuner.report(tmp_path / "report.html")), len(tuner.front())
    assert f"{count} configurations are on the front" in page.inner_text("#answer")
    assert (
        marks(page, "tradeoff-0-1", "ring") == [page.locator("#front tbody tr").count()] == [count]
    )
    assert ": -1e+300" in page.inner_text("#suspects")
    # Its loss is honest.
    assert marks(page, "tradeoff-0-1", "suspect")[0] > marks(page, "scores", "suspect")[0]


def test_a_limit_is_stated_and_drawn(visit, tmp_path):
    tuner = charted(measured, {"loss": "minimize"}, 60, limits=SMALL)
    page = visit(tuner.report(tmp_path / "report.html"))
    stated = r"Its size is estimated at 0\.[34].* must be at most 0\.4"
    assert re.search(stated, page.inner_text("#answer"))
    assert marks(page, "tradeoff-0-1", "rule") == [2]


@pytest.mark.slow
@pytest.mark.parametrize(("width", "is_whole"), [(8, True), (60, False)])
def test_ten_thousand_trials_stay_under_a_megabyte(visit, tmp_path, width, is_whole):
    """Judging them takes half a minute, and is `tests.benchmarks.dashboard`'s part."""
    rng, space = np.random.default_rng(0), {f"x{n}": PLANE["x"] for n in range(width)}
    trials = [
        rt.Trial(n, dict(zip(space, point, strict=True)), 0, False, "complete", point[0], "w")
        for n, point in enumerate(rng.random((10_000, width)).tolist())
    ]
    for trial in trials[1::50]:
        trial.state, trial.score, trial.error = "failed", None, rng.bytes(2000).hex()
    suspects = [rt.Suspect(n, 0.0, 1.0, 0.9, "better than others") for n in range(0, 10_000, 20)]
    best = rt.Recommendation(trials[4242].params, 0.1, (0.0, 0.2), 1, False, (4242,))
    measures = rt.Tuner(space, "minimize")._measures
    overview = Overview("long", measures, "", space, trials, front=[best], suspects=suspects)
    path = tmp_path / "report.html"
    path.write_text(study_page(overview, None).whole(), "utf-8")
    assert path.stat().st_size < 1_000_000
    page = visit(path)
    assert page.inner_text("#count").endswith("of 10,000") == is_whole
    assert ("To stay small" in page.inner_text("#trials")) != is_whole
    assert page.locator("#suspects tbody tr").count() == 3
    page.fill("#filter", "pick")
    assert shown_ids(page) == [4242]
    page.fill("#filter", "suspect")
    assert page.inner_text("#count") == "1–25 of 500"
