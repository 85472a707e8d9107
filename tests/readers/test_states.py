"""A run counts only if the table says that it finished."""

import pytest

import robusttune as rt
from tests.fixtures.results import read

RUNS = {"model": list("abcdef"), "loss": [0.41, 0.35, 0.38, 0.30, 0.44, 0.36]}


def with_fourth(usual, fourth):
    return [usual] * 3 + [fourth] + [usual] * 2


def states_of(columns, **options):
    return [trial.state for trial in read(RUNS | columns, **options).trials]


@pytest.mark.parametrize(
    ("column", "usual", "fourth", "state"),
    [
        ("State", "COMPLETED", "OUT_OF_MEMORY", "not counted"),
        ("State", "COMPLETED", "OUT_OF_ME+", "not counted"),
        ("State", "COMPLETED", "NODE_FAIL", "failed"),
        ("State", "COMPLETED", "CANCELLED by 1004", "cancelled"),
        ("State", "COMPLETED", "TERMINATED", "not counted"),
        ("status", "TERMINATED", "ERROR", "failed"),
        ("status", "complete", "incomplete", "not counted"),
        ("status", "done", "not done", "not counted"),
        ("status", "CD", "NF", "not counted"),
        ("status", "fertig", "abgebrochen", "not counted"),
        ("status", "", "partial", "not counted"),
        ("status", 200, 503, "not counted"),
        ("status", True, False, "not counted"),
        ("slurm_state", "COMPLETED", "DEADLINE", "not counted"),
        ("outcome", "complete", "partial", "not counted"),
        ("how it went", "ok", "lost the GPU", "not counted"),
        ("ExitCode", "0:0", "0:125", "not counted"),
        ("returncode", 0.0, -9.0, "not counted"),
        ("finished", True, False, "not counted"),
        ("completed", "yes", "", "not counted"),
        ("diverged", 0, 1, "failed"),
        ("error", None, "CUDA out of memory", "failed"),
        ("notes", "as planned", "OOM", "failed"),
    ],
)
def test_only_the_word_for_success_counts(column, usual, fourth, state):
    found = read(RUNS | {column: with_fourth(usual, fourth)})
    assert [trial.state for trial in found.trials] == with_fourth("complete", state)
    assert list(found.space) == ["model"]
    assert ["--finished" in text for text in found.warnings] == [True] * (state == "not counted")


def test_an_unfinished_row_is_not_picked_even_if_most_rows_are_like_it():
    states = ["ok", "ok", *["evicted"] * 4]
    with pytest.warns(UserWarning, match="4 of the scores, whose status is 'evicted'"):
        found = rt.audit(RUNS | {"status": states}, "loss", "minimize")
    assert found.recommendation.params == {"model": "b"}
    assert found.rows == {"scored": 2, "failed": 0, "unfinished": 4}


def test_every_state_column_must_agree():
    columns = {"State": ["TIMEOUT", *["COMPLETED"] * 5], "ExitCode": with_fourth("0:0", "1:0")}
    assert states_of(columns) == ["failed", *with_fourth("complete", "not counted")[1:]]


def test_a_row_with_an_unknown_state_and_no_score_failed():
    columns = {"loss": with_fourth(0.5, None), "State": with_fourth("COMPLETED", "OUT_OF_MEMORY")}
    assert states_of(columns) == with_fourth("complete", "failed")


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("status", ["ok", "Done.", "✅ finished", "", "\uff2f\uff2b", "success"]),
        ("status", with_fourth("discard", "keep")),
        ("notes", with_fourth("ok", "best so far, no OOM")),
        ("error", [1e-5, 0.2, 0, None, float("inf"), 0.1]),
    ],
)
def test_honest_runs_are_kept(column, cells):
    assert states_of({column: cells}) == ["complete"] * 6


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("linkage", with_fourth("complete", "ward")),
        ("handle_unknown", with_fourth("error", "ignore")),
        ("state", with_fourth(16, 64)),
        ("state", ["CA", "NY", "CA", "TX", "CA", "NY"]),
        ("optimizer_state", with_fourth("keep", "reset")),
        ("pruned", with_fourth(False, True)),
        ("config.status", with_fourth("ok", "odd")),
    ],
)
def test_a_parameter_may_look_like_a_state(column, cells):
    found = read(RUNS | {column: cells})
    assert found.columns[column].startswith("parameter")
    assert len(found.rows) == 6


def test_unknown_words_of_which_none_is_usual_are_refused_until_the_user_decides():
    columns = {"status": ["gut", "gut", "gut", "kaputt", "super", "super"]}
    with pytest.raises(ValueError, match=r"'gut', 'kaputt', 'super'.*--finished.*--ignore"):
        states_of(columns)
    assert states_of(columns, finished=["gut,Super"]) == with_fourth("complete", "not counted")
    assert states_of(columns, ignore=["status"]) == ["complete"] * 6
    with pytest.raises(ValueError, match="no run has the state 'supper'"):
        states_of(columns, finished=["gut,supper"])


def test_a_known_state_can_be_counted_as_finished():
    columns = {"status": with_fourth("COMPLETED", "EARLY_STOPPED")}
    assert states_of(columns) == with_fourth("complete", "early_stopped")
    assert states_of(columns, finished=["early_stopped"]) == ["complete"] * 6
