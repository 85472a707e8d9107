"""The README's snippets, the docs' snippets and the examples run, and say what they claim."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

import robusttune as rt
from tests.fixtures.rates import passes
from tests.fixtures.results import read_space
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:The best raw score")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_snippets_run_and_their_assertions_hold(page):
    for block in blocks(page, "python"):
        if "set_constraint" in block and not hasattr(optuna.Trial, "set_constraint"):
            continue
        exec(compile(block, page.name, "exec"), {})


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


def test_the_training_loop():
    assert example("training_loop")["best"].score < 0.55


@pytest.mark.slow
def test_the_optuna_example():
    found = example("optuna_study")
    assert found["study"].trials[9].value == 0 < found["study"].best_value
    assert 0 < found["best"].score < 0.06


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@passes(2, of=4)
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
    assert len(found["tuner"].trials) > 50
