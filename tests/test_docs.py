"""The README's snippets, the docs' snippets and the examples run, and say what they claim."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import get_args

import optuna
import pytest

import robusttune as rt
import robusttune_optuna as ro
from robusttune.results import CaveatKind
from tests.fixtures.rates import usually
from tests.fixtures.results import read_space
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"  # its snippets build on each other
PUBLIC = "robusttune", "robusttune.bandits", "robusttune_optuna", "robusttune_sklearn"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p != TUTORIAL], ids=lambda p: p.name
)
def test_snippets_run_and_their_assertions_hold(page):
    for block in blocks(page, "python"):
        if "set_constraint" in block and not hasattr(optuna.Trial, "set_constraint"):
            continue
        exec(compile(block, page.name, "exec"), {})


@usually
def test_the_tutorial_exposes_its_false_score_and_confirms_a_good_pick(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, found = "\n".join(blocks(TUTORIAL, "python")), {}
    exec(compile(code.replace("seed=0", f"seed={seed}"), TUTORIAL.name, "exec"), found)
    tuner, best, leaked = found["tuner"], found["best"], found["leaked"]
    assert leaked.score == max(trial.score for trial in tuner.trials) == 1
    assert leaked.id in [suspect.trial_id for suspect in tuner.suspects()]
    assert best.confirmed
    assert best.gain_interval[0] > 0
    assert abs(found["held_out"] - best.score) < 0.03
    assert rt.load("digits.db").n_finished == 39
    assert Path("report.html").exists()


@pytest.mark.parametrize("package", PUBLIC)
def test_the_examples_in_public_docstrings(package):
    module, runner = import_module(package), doctest.DocTestRunner(verbose=False)
    names = {name: getattr(module, name) for name in module.__all__}
    given = names | {"rt": rt, "ro": ro, "optuna": optuna, "robusttune_optuna": ro}
    for name, item in names.items():
        for part in getattr(item, "__mro__", [item]):  # `optimize` is inherited
            if getattr(part, "__module__", "").startswith("robusttune"):
                for test in doctest.DocTestFinder().find(part, name, globs=given):
                    runner.run(test)
    assert runner.tries
    assert not runner.failures


def test_every_kind_of_caveat_has_its_remedy():
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?`) \| .+ \| .+ \|$", page, re.M)
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) == set(get_args(CaveatKind))


def test_the_space_file_of_the_docs():
    Path("space.toml").write_text(blocks(ROOT / "docs" / "cli.md", "toml")[0])
    assert list(read_space("space.toml")) == ["lr", "optimizer", "momentum"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, _, anchor in re.findall(r"\]\(([\w./-]*)(#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_the_demo_estimates_what_is_held_out_and_writes_a_report():
    printed = robusttune("demo", "--seeds", 2).stdout
    rows = [list(map(float, row.split())) for row in re.findall(r"^\d +(.*)", printed, re.M)]
    assert len(rows) == 2
    for _, held_out, best_raw, _ in rows:
        assert 0.93 < held_out < best_raw - 0.02
    assert sum(abs(estimate - held_out) for estimate, held_out, *_ in rows) / len(rows) < 0.02
    assert "worker-4" in Path("demo-report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_tasks_of_a_job_array_share_the_budget(tmp_path):
    with Server(tmp_path / "studies.db") as server:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        shared = {"SERVER": server.url, "ROBUSTTUNE_TOKEN": ADMIN, "TRIALS": "12", "PATH": path}
        tasks = [
            subprocess.Popen(
                ["sh", "job_array.sh"],
                cwd=ROOT / "examples" / "recipes",
                env=os.environ | shared | {"SLURMD_NODENAME": node},
            )
            for node in ("a", "b")
        ]
        assert [task.wait() for task in tasks] == [0, 0]
        trials = rt.connect(server.url, "array", ADMIN).trials
    assert [trial.state for trial in trials] == ["complete"] * 12
    assert {trial.worker for trial in trials} <= {"a", "b"}


@usually
def test_the_llm_example_does_not_overstate_its_winner(seed):
    found = example("llm_pipeline")
    params, claimed = found["with_robusttune"](seed)
    assert abs(claimed - found["true_accuracy"](params)) < 0.08
    assert found["true_accuracy"](params) > 0.62


def test_the_mlflow_recipe_marks_retests_suspects_and_the_pick(monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    found = example("recipes/mlflow_runs")
    tuner, runs = found["tuner"], found["client"].search_runs([found["experiment"]])

    def marked(tag):
        own = (run for run in runs if run.data.tags.get(tag, "False") != "False")
        return sorted(int(run.info.run_name.split()[1]) for run in own)

    assert sorted(run.data.metrics["loss"] for run in runs) == sorted(t.score for t in tuner.trials)
    assert marked("retest") == [trial.id for trial in tuner.trials if trial.is_retest]
    assert marked("pick") == list(found["best"].trial_ids)
    assert 7 in marked("suspect")


def test_the_training_loop():
    assert example("training_loop")["best"].score < 0.55


@pytest.mark.slow
def test_the_optuna_example():
    found = example("optuna_study")
    assert found["study"].trials[9].value == 0 < found["study"].best_value
    assert 0 < found["best"].score < 0.06


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@usually
def test_optuna_search_cv_does_not_refit_the_false_candidate(seed):
    found = example("recipes/optuna_search_cv")
    search, model = found["search"], found["search"].best_estimator_
    assert len(found["leaked"]) == 3
    assert max(trial.value for trial in search.trials_) == 1
    assert (model[-1].C, model[-1].gamma) != found["leaked"][0]
    assert model.score(found["x_test"], found["y_test"]) > 0.9


@pytest.mark.slow
def test_the_scikit_learn_example():
    found = example("sklearn_search")
    assert found["search"].best_estimator_.score(found["x_test"], found["y_test"]) > 0.92


@pytest.mark.slow
def test_the_early_stopping_example():
    found = example("early_stopping")
    assert found["best"].score < 0.15
    assert len(found["tuner"].trials) > 1.5 * 25  # the full runs that its budget pays for
