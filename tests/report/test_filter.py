"""The table's filter understands a query, or says why it does not."""

from dataclasses import replace

import pytest

import robusttune as rt
from tests.fixtures.browser import HOSTILE, column
from tests.fixtures.pages import judged, saved

pytestmark = pytest.mark.xdist_group("layout")

SPACE = {
    "lr": rt.Float(1e-5, 1, log=True),
    "opt": rt.Categorical(["adam", "sgd", "and or", HOSTILE]),
    "batch size": rt.Int(1, 64),
    "layers": rt.Categorical([(8, 8), (16,)]),
    "state": rt.Categorical([True, False]),
}
RATES = [1e-4, 6e-4, 0.0012345678912345, 0.0019, 0.01, 0.1]
UNDERSTOOD = {
    "": [0, 1, 2, 3, 4, 5],
    "opt==adam": [0, 4],
    "opt = 'adam'": [0, 4],
    '"opt" == "ADAM"': [0, 4],
    "`batch size`>=40": [4, 5],
    "batch size ≥ 40": [4, 5],
    "opt=“and or”": [2],
    "'sgd' == opt": [1, 5],
    "opt<>adam,opt!=sgd": [2, 3],
    "0.0005<lr<0.002": [1, 2, 3],
    "1e-2 >= lr > 6e-4": [2, 3, 4],
    "lr=0.0012345678912345": [2],
    "opt=adam and lr>0.001": [4],
    "opt=adam&&lr>0.001": [4],
    "opt=adam OR opt=sgd and lr<0.001": [0, 1, 4],
    "(opt=adam or opt=sgd) and lr<0.001": [0, 1],
    "not (opt=adam | failed)": [1, 2, 3],
    "opt in (adam, 'and or')": [0, 2, 4],
    "trial not in [0,1,2]": [3, 4, 5],
    "layers=(8,8)": [0, 2, 4],
    "layers in [(16,)]": [1, 3, 5],
    "score < lr": [2],
    "params_lr<0.001 value>0 number>0": [1],
    "params_state=True": [0, 1],
    "duration > 2 min": [3, 4, 5],
    "1m<=duration<=120": [1, 2],
    "can't": [5],
    "'x > 3'": [5],
    "onerror": [3],
    "state=FAIL": [5],
    "stopped": [3, 4],
    "pruned": [3, 4],
    "state=stopped": [3, 4],
    "state==PRUNED": [3, 4],
    "state!=pruned": [0, 1, 2, 5],
}
NOT_UNDERSTOOD = {
    "optimizer=adam": "There is no column “optimizer”. The nearest names are opt, ",
    "0.1<rate": "There is no column “rate”.",
    "constructor=1": "There is no column “constructor”.",
    "lr<much": "“lr <” needs a number, not “much”.",
    "lr<": "“lr <” needs a value after it.",
    "<3": "“<” needs a column before it.",
    "lr=>3": "“=>” is no comparison.",
    "opt='adam": "The quote ' is not closed.",
    "(failed": "A “(” is not closed.",
    "failed)": "A “)” has no “(” before it.",
    "failed and": "A condition is missing after “and”.",
    "or failed": "A condition is missing before “or”.",
    "opt in (adam sgd)": "A list needs commas",
}
UNMET = {
    "opt=adma": f"opt is never “adma”. It has adam, sgd, and or, {HOSTILE[:40]}.",
    "lr>3": "lr is never > “3”. It runs from 0.0001 to 0.1.",
    "opt is adam": "No cell has “opt”. To compare that column, follow it by =, !=, <, <=, >, >=.",
    "opt=adam opt=sgd": "",
}


def test_a_query_is_understood_or_the_page_says_why_not(visit, tmp_path):
    tuner, trials = rt.Tuner(SPACE, "minimize"), []
    states = ["complete"] * 3 + ["stopped", "pruned", "failed"]
    for n, (rate, state) in enumerate(zip(RATES, states, strict=True)):
        values = rate, SPACE["opt"].choices[n % 4], max(10 * n, 1), [(8, 8), (16,)][n % 2], n < 2
        trial = tuner.add(dict(zip(SPACE, values, strict=True)), 2.0 - n if n < 3 else None)
        error = "can't hold x > 3" if state == "failed" else None
        trials.append(replace(trial, state=state, error=error, started=1e9, ended=1e9 + 60 * n))
    page = visit(saved(judged(tuner, trials=trials), tmp_path))
    assert "3 complete, 2 stopped, 1 failed" in page.inner_text("header")
    assert "pruned" not in column(page, "state")

    def answer_to(query):
        """It is one call, since there are many queries."""
        return page.locator("#filter").evaluate(
            """(input, query) => {
                input.value = query;
                input.dispatchEvent(new Event("input"));
                const texts = (css) => [...document.querySelectorAll(css)].map(e => e.innerText);
                const ids = texts("#table td:first-child").map(Number).sort();
                return [ids, ...texts("#count, #reason")];
            }""",
            query,
        )

    assert {query: answer_to(query)[0] for query in UNDERSTOOD} == UNDERSTOOD
    for query, reason in NOT_UNDERSTOOD.items():
        rows, count, said = answer_to(query)
        assert (rows, count, said[: len(reason)]) == ([], "Not understood.", reason), query
    for query, reason in UNMET.items():
        assert answer_to(query) == [[], "None matches.", reason], query
    assert page.locator("img").count() == 0
