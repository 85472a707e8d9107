import re

import robusttune as rt
from tests.fixtures.browser import browse, needs_browser
from tests.fixtures.studies import PLANE
from tests.fixtures.tradeoffs import SMALL, measured, noisy, tuned
from tests.report.test_report import HOSTILE, page_of, text_of


@needs_browser
def test_the_front_is_plotted_and_listed_and_a_measures_name_stays_text(tmp_path):
    def objective(trial):
        loss, size = noisy(trial).values()
        return {"loss": loss, HOSTILE: 1e300 if trial.id == 4 else size}

    tuner = tuned(objective, {"loss": "minimize", HOSTILE: "minimize"}, 30)
    page, count = browse(tuner.report(tmp_path / "r.html").as_uri()), len(tuner.front())
    assert f"{count} configurations are on the front" in text_of(page)
    assert count - 2 <= re.search(r'd="(M\d\d[^"]*)" class="pick"', page)[1].count("M") <= count
    assert re.search(r"The front.*Suspect scores.*: 1e\+300", text_of(page), re.S)
    assert not re.search(r"<(img|script)", re.sub(r'"[^"]*"', "", page))


def test_a_limit_is_stated_and_drawn(tmp_path):
    page = page_of(tuned(measured, {"loss": "minimize"}, 30, limits=SMALL), tmp_path)
    assert re.search(r"Its size is estimated at 0\.[34].* must be at most 0\.4", text_of(page))
    assert 'class="limit"' in page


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
