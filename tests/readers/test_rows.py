"""Each row of a file is used, or counted with its reason."""

import pytest

import robusttune as rt
from tests.fixtures.results import read

HEADER = "pooling,lr,loss\n"
RUNS = "cls,0.1,0.9\ncls,0.3,0.8\nfirst,0.1,0.6\nfirst,0.3,0.7\ngem,0.1,0.4\ngem,0.3,0.5\n"
FOLDS = "fold,depth,loss\n0,2,0.50\n1,2,0.52\n0,4,0.31\n1,4,0.30\n"


@pytest.mark.parametrize(
    "last",
    [
        "sum,0.1,0.3\nsum,0.3,0.2\nmean,0.1,0.2\nmean,0.3,0.1\n",
        "mean,0.1,0.1\n",
        "max,0.3,0.1\nmean,0.3,\n",
        "total,0.1,0.1\n",
        "#3,0.1,0.1\n#4,,\n",
    ],
)
def test_a_choice_that_is_named_like_a_summary_is_a_run(last, tmp_path):
    found = read(HEADER + RUNS + last, tmp_path)
    assert len(found.rows) == 6 + last.count("\n")
    assert (found.table.skipped, found.warnings) == ({}, ())


def test_a_choice_whose_score_is_not_that_statistic_is_a_run(tmp_path):
    found = read("pooling,loss\ncls,0.9\nfirst,0.6\nmax,0.4\nmean,0.1\n", tmp_path)
    assert [trial.params["pooling"] for trial in found.trials] == ["cls", "first", "max", "mean"]


def test_a_first_run_that_failed_is_no_row_of_units(tmp_path):
    found = read("depth,kind,loss\nNone,a,\n2,a,0.5\n4,b,0.4\n", tmp_path)
    assert [trial.state for trial in found.trials] == ["failed", "complete", "complete"]


@pytest.mark.parametrize(
    ("saved", "skipped"),
    [
        (HEADER + RUNS + "Mean,0.2,0.65\n", {"summary": 1}),
        (HEADER + RUNS + "mean,0.1,0.3\nTotal,,4.2\n", {"summary": 1}),
        (HEADER + RUNS + "Total,0.7,0.01\n", {"summary": 1}),
        (FOLDS + "mean,3,0.41\nstd,1.2,0.12\n", {"summary": 2}),
        (FOLDS + "min,1,0.12\n", {"summary": 1}),
        (HEADER + ",(rate),[%]\n" + RUNS, {"units": 1}),
        (HEADER + ",-,-\n" + RUNS, {"units": 1}),
        (HEADER + RUNS + HEADER + "# again, later\n" + RUNS, {"repeated header": 1, "comment": 1}),
    ],
    ids=range(8),
)
def test_the_counts_add_up(saved, skipped, tmp_path, recwarn):
    (tmp_path / "runs.csv").write_text(saved)
    found = rt.audit(tmp_path / "runs.csv", "loss", "minimize")
    runs = saved.count("\n") - 1 - sum(skipped.values())
    assert found.rows == {"scored": runs, "failed": 0, "unfinished": 0} | skipped


@pytest.mark.parametrize("above", ["lr,loss\n0.1,0.2\n0.3,0.1\n", "Runs\ncls,0.2,0.1\n"])
def test_a_run_above_the_header_is_refused_with_its_line(above, tmp_path):
    with pytest.raises(ValueError, match="line 2: this looks like a run, but stands above"):
        read(above + HEADER + RUNS, tmp_path)


@pytest.mark.parametrize("above", ["metric,loss\nseeds,3\n", "Exported,2026,by me\n", "n,,6\n"])
def test_a_title_with_a_number_is_no_run(above, tmp_path):
    assert len(read(above + HEADER + RUNS, tmp_path).rows) == 6


def with_notes(notes):
    return "depth,loss,notes\n" + "".join(f"{n},0.{n},{notes.get(n, 'ok')}\n" for n in range(1, 9))


@pytest.mark.parametrize(
    "notes",
    [{3: '"12 inch'}, {3: '"12 inch', 6: '"15 inch'}, {3: '"12 inch', 4: '15"'}, {3: '"', 8: '"'}],
)
def test_a_stray_quote_is_refused_with_its_line(notes, tmp_path):
    with pytest.raises(ValueError, match="line 4: a quote is not closed"):
        read(with_notes(notes), tmp_path)


@pytest.mark.parametrize("note", ['12" wide', '"two, or\nthree, ""long"", lines\n" ', '"a\n\nb"'])
def test_a_proper_quote_is_read(note, tmp_path):
    assert len(read(with_notes({3: note}), tmp_path).rows) == 8


def test_a_typed_source_has_nothing_but_runs(tmp_path):
    rows = '[["kind", "loss"], ["a", null], ["b", 1], ["# c", 2], ["mean", 1.5]]'
    assert len(read(rows, tmp_path).rows) == 4
    by_index = read('{"kind": {"0": "a", "1": "b"}, "loss": {"1": 0.5}}', tmp_path)
    assert [trial.state for trial in by_index.trials] == ["failed", "complete"]
