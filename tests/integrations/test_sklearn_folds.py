"""What the search makes of each fold's score."""

from collections import Counter

import numpy as np
import pytest
from sklearn import model_selection as ms
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from robusttune_sklearn import RobustLipschitzSearchCV
from tests.benchmarks.sklearn_folds import AWKWARD, Cell
from tests.fixtures.marks import slow_but

pytestmark = pytest.mark.filterwarnings(
    "ignore:One or more", "ignore:Scoring failed", "ignore::RuntimeWarning:sklearn"
)
RAISES = -123.0


def hill(folds=5, rows=20):
    """Best in row 6."""
    noise = np.random.default_rng(0).normal(0, 0.002, (rows, folds))
    return 0.8 - np.abs(np.arange(rows) - 6)[:, None] / 40 + noise


def searched(table, at_first=(), **options):
    """A candidate's first runs read the tables `at_first`, one each, and its later ones `table`."""
    tables, runs = [*at_first, table], Counter()

    def scorer(cell, x):
        place = cell.row, x[0, 0]
        runs[place] += 1
        if (score := tables[min(runs[place], len(tables)) - 1][place]) == RAISES:
            raise ValueError("cannot score")
        return score

    if options.get("refit") == "main":
        options["scoring"] = {"other": lambda cell, x: 1, "main": scorer}
    options = {"scoring": scorer, "cv": ms.LeaveOneOut(), "n_iter": len(table)} | options
    search = RobustLipschitzSearchCV(Cell(), {"row": range(len(table))}, random_state=0, **options)
    return search.fit(np.arange(table.shape[1])[:, None])


def accused(search):
    return sorted(search.cv_results_["params"][s.trial_id]["row"] for s in search.suspects_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.parametrize("task", slow_but(AWKWARD, "one hard group"))
def test_awkward_but_honest_folds_are_believed(task):
    model, grid, data, cv, scoring = AWKWARD[task](100)
    search = RobustLipschitzSearchCV(model, grid, n_iter=16, cv=cv, scoring=scoring, random_state=0)
    best = search.fit(*data).recommendation_
    assert (search.suspects_, best.caveats) == ([], ())
    assert search.best_score_ == pytest.approx(search.cv_results_["mean_test_score"].max())
    assert best.interval[0] < best.score == pytest.approx(search.best_score_)


def test_a_candidate_that_fails_one_group_loses_and_one_that_alone_masters_it_wins():
    fragile, masterly = hill(), hill()
    fragile[5:8, 2] = 0.1
    masterly[:, 2] = 0.1
    masterly[10, 2] = 0.7
    first, second = searched(fragile), searched(masterly)
    assert first.best_params_["row"] in (4, 8)
    assert second.best_params_ == {"row": 10}
    assert first.suspects_ == second.suspects_ == []


def test_the_only_good_candidate_wins():
    grid = {"gamma": [1e-3, 0.3, 1, 3, 10, 30, 100]}
    x, y = load_digits(return_X_y=True)
    search = RobustLipschitzSearchCV(SVC(), grid, n_iter=7, random_state=0).fit(x[:200], y[:200])
    assert (search.best_params_, search.suspects_) == ({"gamma": 1e-3}, [])


def with_rows(rows, score):
    table = hill()
    table[rows] = score
    return table


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("top", "scale"), [(1.0, 1), (0.98, 100)])
def test_a_narrow_optimum_that_repeats_wins_without_a_warning(top, scale):
    search = searched(with_rows(15, top) * scale)
    assert (search.best_params_, search.suspects_) == ({"row": 15}, [])


@pytest.mark.parametrize(
    ("rows", "score", "times"),
    [([15], 1.0, 1), ([15], 1.0, 2), ([0, 12, 19], 1.0, 1), ([18], hill()[6] + 0.01, 1)],
)
def test_a_poor_candidate_that_read_high_on_every_fold_does_not_win(rows, score, times):
    search = searched(hill(), at_first=[with_rows(rows, score)] * times)
    assert (search.best_params_, accused(search)) == ({"row": 6}, rows)
    assert search.best_score_ == hill()[6].mean()
    assert len(search.cv_results_["params"]) == 20 + len(rows)


def test_a_good_candidate_that_once_read_too_high_wins_with_its_true_score():
    search = searched(hill(), at_first=[with_rows(6, 1.0)])
    assert (search.best_params_, accused(search)) == ({"row": 6}, [6])
    assert search.best_score_ == search.recommendation_.score == hill()[6].mean()


@pytest.mark.parametrize(
    "faults",
    [
        [with_rows(6, 0.0)],
        [with_rows(6, RAISES)],
        [with_rows((6, 1), 0.0), with_rows((6, 3), 0.0)],
    ],
)
def test_a_fault_in_a_repeat_does_not_cost_an_honest_leader_its_place(faults):
    search = searched(hill(), at_first=[hill(), *faults])
    assert (search.best_params_, search.suspects_) == ({"row": 6}, [])
    assert len(search.cv_results_["params"]) == 20


def test_a_leader_that_cannot_be_scored_again_loses_and_is_not_called_false():
    search = searched(with_rows(6, RAISES), at_first=[hill()])
    assert (search.best_params_["row"] in (5, 7), search.suspects_) == (True, [])


@pytest.mark.parametrize(
    ("first", "second", "third"),
    [
        (
            [0.81, 0.82, 0.81, 0.83, 0.81],
            [0.80, 0.76, 0.79, 0.75, 0.78],
            [0.75, 0.80, 0.76, 0.79, 0.8],
        ),
        ([0.80, 0.80, 0.825, 0.80, 0.80], [0.8, 0.775, 0.8, 0.8, 0.8], [0.8, 0.775, 0.8, 0.8, 0.8]),
    ],
    ids=["noisy", "so coarse that the repeats tie"],
)
def test_a_lucky_leader_is_overruled_and_not_called_false(first, second, third):
    tables = [np.round(hill() * 40) / 40 for _ in range(3)]
    for table, scores in zip(tables, (first, second, third), strict=True):
        table[7] = scores
    search = searched(tables[2], at_first=tables[:2])
    assert search.cv_results_["params"][20:] == [{"row": 7}]
    assert (search.best_params_, search.suspects_) == ({"row": 6}, [])


@pytest.mark.parametrize("cv", [ms.LeaveOneOut(), ms.ShuffleSplit(5, test_size=1, random_state=0)])
def test_folds_that_tie_borrow_the_noise_of_similar_rows(cv):
    table = np.minimum(hill(rows=10) + 0.23, 1)
    best = searched(table, cv=cv, n_iter=16).recommendation_
    assert best.params["row"] in (5, 6, 7)
    assert 0.9 < best.interval[0] < 1 - 1e-5


def test_where_all_folds_tie_the_interval_is_unknown():
    assert searched(np.ones((4, 3))).recommendation_.interval == (-np.inf, np.inf)


def test_an_absurd_score_on_every_fold_does_not_win():
    table = hill()
    table[15] = 1e6
    search = searched(table)
    assert (search.best_params_, accused(search)) == ({"row": 6}, [15])


def test_lies_that_look_like_good_scores_are_found_where_they_are_many():
    table, rows = hill(), [1, 3, 9, 11, 13, 15, 17, 19]
    table[rows, np.arange(8) % 5] = 0.8
    assert accused(searched(table)) == rows
    table = hill()
    table[15, 0] = 0.8
    assert accused(searched(table)) == []


@pytest.mark.parametrize("bad", [np.nan, -np.inf, RAISES])
def test_a_candidate_without_a_score_on_one_fold_does_not_win(bad):
    table = hill()
    table[:8, 1] = bad
    search = searched(table)
    assert (search.best_params_, search.suspects_) == ({"row": 8}, [])
    assert search.best_score_ == pytest.approx(0.75, abs=0.005)


@pytest.mark.parametrize("bad", [np.nan, -np.inf, np.inf])
def test_a_fold_that_no_candidate_can_be_scored_on_is_left_out(bad):
    table = hill()
    table[:, 1] = bad
    search = searched(table)
    assert (search.best_params_, search.suspects_) == ({"row": 6}, [])
    assert search.recommendation_.score == pytest.approx(0.8, abs=0.005)


def test_where_no_candidate_is_whole_each_is_judged_by_its_other_folds():
    table = hill()
    table[np.arange(20), np.arange(20) % 5] = np.nan
    assert searched(table).best_params_ == {"row": 6}
    assert searched(np.full((4, 3), np.nan)).recommendation_ is None


@pytest.mark.parametrize("options", [{}, {"n_jobs": 2}, {"refit": "main"}])
def test_a_real_zero_is_told_from_the_error_score(options):
    table = hill() - 0.9
    table[6], table[12, :4] = 0, RAISES
    table[12, 4] = 0.01
    search = searched(table, error_score=0, **options)
    assert (search.best_params_, search.best_score_) == ({"row": 6}, 0)
    assert type(search.error_score) is int
