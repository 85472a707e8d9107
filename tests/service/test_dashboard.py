"""`serve` and `view` in a browser."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import optuna
import pytest
from playwright.sync_api import expect

import robusttune as rt
from robusttune.engine import findings
from robusttune.readers.options import HowToRead
from robusttune.service import sources
from robusttune.storage.database import Database
from tests.fixtures.browser import HOSTILE, column, marks, shown_ids
from tests.fixtures.histories import go_on, recorded
from tests.fixtures.marks import slow
from tests.fixtures.server import ADMIN, Server, Viewer
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE, bowl, minimise, noise, run

pytestmark = pytest.mark.xdist_group("dashboard")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard") / "studies.db") as server:
        yield server


def create(server, name):
    return rt.connect(server.url, name, ADMIN, space=PLANE, direction="minimize", seed=0)


def wait_for_trials(page, count):
    expect(page.locator("body")).to_have_attribute("data-trials", str(count))


def test_the_printed_url_lists_the_studies_as_they_come_and_leads_to_each(visit, server):
    page = visit(server.url, password=ADMIN, drawn="h1")
    for name in "50% é+", f"a/b&c#d {HOSTILE}":
        tuner = create(server, name)
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("#answer")).to_contain_text("no trial has a score yet")
        assert page.inner_text("h1") == name
        run(tuner, bowl, 3)
        expect(page.locator("#count")).to_have_text("1–3 of 3")
        assert sum(marks(page, "scores", "score") + marks(page, "scores", "pick")) == 3
        page.get_by_role("link", name="All studies").click()


def test_an_update_keeps_the_readers_place(visit, server):
    tuner = go_on(create(server, "live"), bowl, 40)
    tuner.tell(tuner.ask(), None, error="first line\nlast line")
    page = visit(f"{server.url}/v1/studies/live/report", password=ADMIN)
    page.locator("#answer").get_by_text("In full").click()
    page.get_by_role("button", name="trial", exact=True).click()
    page.get_by_role("button", name="trial", exact=True).click()
    page.get_by_role("button", name="Next").click()
    page.get_by_role("button", name="Previous").click()
    page.get_by_text("last line", exact=True).click()
    page.fill("#filter", "trial>2")
    page.get_by_role("button", name="Next").click()
    page.focus("#filter")

    def place():
        return shown_ids(page), round(page.locator("#filter").bounding_box()["y"])

    before, height = place(), page.evaluate("document.body.scrollHeight")
    go_on(tuner, lambda trial: -99 if trial.id == 42 else bowl(trial), 5, workers=2)
    wait_for_trials(page, 46)
    assert page.evaluate("document.body.scrollHeight") > height  # sections were added above
    assert place() == (before[0], pytest.approx(before[1], abs=1))
    assert page.evaluate("document.activeElement.value") == "trial>2"
    assert page.locator("#answer details[open]").count() == 1
    assert page.inner_text(".command") == f"robusttune retract {server.url} --name=live 42"
    page.get_by_role("button", name="Previous").click()
    assert page.locator("#table details[open]").count() == 1


def test_a_dragged_range_keeps_its_values_when_the_axes_change(visit, server):
    def drag(label, *values):
        page.locator("#parallel canvas").scroll_into_view_if_needed()
        heads = page.locator(".heads span").all_text_contents()
        box = page.locator("#parallel canvas").bounding_box()
        x = box["x"] + box["width"] * (heads.index(label) + 0.5) / len(heads)
        levels = page.evaluate(
            """([place, values]) => values.map(value => {
                const {plot, study} = trialTable;
                return plot.levelAt(position(study.columns[plot.keys[place]].axis, value));
            })""",
            [heads.index(label), values],
        )
        page.mouse.move(x, box["y"] + levels[0] + 5 * (label == "k"))
        page.mouse.down()
        page.mouse.move(x, box["y"] + levels[1] - 5 * (label == "k"))
        page.mouse.up()

    space = {"k": rt.Categorical(["a", "b"])} | PLANE
    tuner = rt.connect(server.url, "ranges", ADMIN, space=space, direction="minimize")
    for n, score in enumerate([0.28, 0.305, 0.31, 0.315, 0.33, 0.34]):
        tuner.add({"k": "ab"[n == 2], "x": n / 10, "y": 0.5}, score)
    page = visit(f"{server.url}/?study=ranges", password=ADMIN)
    drag("score", 0.3, 0.32)
    drag("k", "a", "a")
    chosen = page.inner_text("#clear")
    assert re.fullmatch(r"✕ score from 0\.(30?|299)\d* to 0\.3(2|19)\d*, k is a", chosen)
    assert shown_ids(page) == [3, 1]
    tuner.adapt(PLANE | {"k": rt.Categorical(["c", "b", "a"])})
    for score in 0.45, 0.312:
        tuner.add({"k": "a", "x": score, "y": 0.5}, score)
    wait_for_trials(page, 8)
    assert (shown_ids(page), page.inner_text("#clear")) == ([7, 3, 1], chosen)
    page.locator("#trials").get_by_label("Log scale").check()
    assert (shown_ids(page), page.inner_text("#clear")) == ([7, 3, 1], chosen)


def test_a_browser_gets_the_trials_first_and_any_other_caller_the_whole_page(visit, server):
    tuner = go_on(create(server, "staged"), lambda trial: -9 if trial.id == 7 else bowl(trial), 20)
    page, held = visit(server.url, password=ADMIN, drawn="h1"), []
    page.route(re.compile("staged&since"), lambda route: held.append(route))
    page.get_by_role("link", name="staged").click()
    expect(page.locator("#count")).to_have_text("1–20 of 20")
    expect(page.locator("#status")).to_have_text("Working…")
    assert "being worked out" in page.inner_text("#answer")
    assert (marks(page, "scores", "score"), page.locator("#suspects").count()) == ([20], 0)
    for lacks in "milestones", "nothing":
        while not held:
            page.wait_for_timeout(20)
        if lacks == "nothing":  # they may take any number of requests
            page.route(re.compile("staged&since"), lambda route: route.continue_())
        held.pop().continue_()
        expect(page.locator("body")).to_have_attribute("data-lacks", lacks)
        assert page.inner_text("#answer strong >> nth=0") == f"{tuner.front()[0].score:.5g}"
        assert marks(page, "scores", "suspect") == [1]
        assert page.locator("#chart-estimates").count() == (lacks == "nothing")
    go_on(create(server, "whole"), bowl, 5)
    whole = server.call("GET", "/v1/studies/whole/report").text
    assert "expected to score" in whole and "being worked out" not in whole


@pytest.mark.parametrize("kind", ["study", "table"])
def test_the_answer_waits_for_no_milestone_and_an_update_repeats_none(kind, tmp_path, monkeypatch):
    def write_table():
        rows = (f"{t.params['x']:.1f},{t.params['y']:.1f},{t.score}\n" for t in tuner.trials)
        (tmp_path / "runs.csv").write_text(f"x,y,loss\n0,0,1\n1,1,1\n{''.join(rows)}")

    tuner, answers, front = recorded(bowl, 20, storage=tmp_path / "s.db"), [], findings.front
    write_table()
    source = sources.StudyFile(Database(tmp_path / "s.db", create=False))
    if kind == "table":
        source = sources.ResultsFile(tmp_path / "runs.csv", HowToRead("loss", "minimize"))
    monkeypatch.setattr(findings, "front", lambda study: answers.append(study) or front(study))
    monkeypatch.setattr(sources, "MILESTONE_SECONDS", 1e-9)
    study = source.study(*source.names())
    assert (study.at_once().overview.pending, len(answers)) == ("answer", 0)
    first = study.judged(is_whole=False)
    assert (first.overview.pending, len(answers)) == ("milestones", 1)
    assert study.at_once() == study.judged(is_whole=False) == first
    go_on(tuner, bowl, 1)  # while the milestones lag behind
    write_table()
    ahead, whole = study.judged(is_whole=False).overview, study.judged(is_whole=True).overview
    assert len(ahead.trials) == len(first.overview.trials) + 1
    assert (ahead.front, whole.pending) == (whole.front, None)
    assert len(whole.milestones) > 8
    go_on(tuner, bowl, 1)
    write_table()
    answers.clear()
    assert study.judged(is_whole=True).overview.milestones[:8] == whole.milestones[:8]
    assert 1 <= len(answers) <= 2


def test_the_pages_need_the_admin_token(server):
    create(server, "guarded")
    worker = server.token_for("a")
    for path in "/", "/?study=guarded", "/?study=guarded&since=0":
        assert [
            server.call("GET", path, token).status_code for token in (None, "x", worker, ADMIN)
        ] == [401, 401, 403, 200]
    refused = server.call("GET", "/", None, {"Accept": "text/html"})
    assert refused.text.startswith("robusttune: the token is missing")
    assert "frame-ancestors 'none'" in server.call("GET", "/").headers["content-security-policy"]
    assert server.call("GET", "/?study=none").status_code == 404


@pytest.mark.parametrize("words", ["best {}", "suspects {} --token {}", "token list --server {}"])
def test_a_missing_token_is_explained(server, words, tmp_path, monkeypatch):
    create(server, "study")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))  # It is another user's server.
    done = robusttune(*words.format(server.url, server.token_for("b")).split())
    assert done.stderr.count("give it in ROBUSTTUNE_TOKEN") == 1


def test_the_token_commands_take_that_advice(server, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert robusttune("token", "list", "--server", server.url, "--token", ADMIN).returncode == 0
    monkeypatch.setenv("ROBUSTTUNE_TOKEN", ADMIN)
    assert robusttune("token", "list", "--server", server.url).returncode == 0


def test_the_pasted_command_withdraws_all_of_a_liars_scores(visit, server, tmp_path, monkeypatch):
    def objective(trial):
        is_false = trial.worker == "w3" and trial.id not in (23, 43)
        return -2 - abs(noise(trial)) if is_false else bowl(trial)

    tuner = go_on(create(server, "lied to"), objective, 60, workers=4)
    page = visit(f"{server.url}/?study=lied to", password=ADMIN)
    words = shlex.split(page.inner_text(".cause:has-text('unreliable worker w3') .command"))[1:]
    tuner.add({"x": 0.5, "y": 0.5}, 0.1, "w3")  # It arrives after the command was copied.
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))  # It is another user's server.
    monkeypatch.setenv("ROBUSTTUNE_TOKEN", server.token_for("w0"))
    assert "needs the admin token" in robusttune(*words).stderr
    monkeypatch.setenv("ROBUSTTUNE_ADMIN_TOKEN", ADMIN)
    assert robusttune(*words).returncode == 0
    assert [t.id for t in tuner.trials if t.state == "retracted"] == [*range(3, 60, 4), 60]
    monkeypatch.delenv("ROBUSTTUNE_TOKEN")
    assert robusttune(*words).returncode == 0
    monkeypatch.setenv("ROBUSTTUNE_TOKEN", ADMIN)
    monkeypatch.setenv("ROBUSTTUNE_ADMIN_TOKEN", "that-of-another-server")
    assert robusttune(*words).returncode == 0


@pytest.mark.slow
def test_the_api_is_described_offline(visit, server):
    page = visit(f"{server.url}/docs", drawn=".opblock")
    assert "/v1/studies/{name}/ask" in page.inner_text("body").replace("\u200b", "")
    assert server.call("GET", "/docs/static/%2E%2E/%2E%2E/v1/studies", None).status_code == 404


def test_view_changes_nothing_and_has_the_services_guards(visit, tmp_path):
    released = Path(__file__).parents[1] / "fixtures/released/d1ff1d3/studies.db"
    path = Path(shutil.copy(released, tmp_path))
    before = path.read_bytes()
    with Viewer(path) as viewer:
        page = visit(viewer.link, drawn="table")
        assert page.locator("td a").all_inner_texts() == ["rmel", "bob", "unguided"]
        page.get_by_role("link", name="bob").click()
        expect(page.locator("#answer")).to_contain_text("expected to score")
        token = viewer.link.partition("token=")[2]
        assert viewer.call("POST", "/", token).status_code == 405
        assert viewer.call("POST", "/v1/studies/bob/ask", token).status_code == 404
        assert viewer.call("GET", "/?study=bob", None).status_code == 401
        page.get_by_role("link", name="All studies").click()
        expect(page.locator("td a")).to_have_count(3)
        assert page.context.cookies() == []  # They would also go to other users' ports.
        assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
    expect(page.locator("#status")).to_have_text("Not updating: the server does not answer")


@pytest.mark.parametrize("kind", ["ours", *slow("optuna")])
def test_view_lists_a_study_that_is_added_later(visit, tmp_path, kind):
    def create(name, direction):
        if kind == "ours":
            rt.Tuner(PLANE, direction, storage=path, name=name)
        else:
            optuna.create_study(storage=f"sqlite:///{path}", study_name=name, direction=direction)

    path = tmp_path / "studies.db"
    create("first", "minimize")
    with Viewer(path) as viewer:
        page = visit(viewer.link)
        assert (page.inner_text("h1"), page.get_by_text("All studies").count()) == ("first", 0)
        create("second", "maximize")
        expect(page.get_by_role("link", name="All studies")).to_be_visible()
        assert page.inner_text("h1") == "first"
        page.get_by_role("link", name="All studies").click()
        expect(page.locator("td a")).to_have_text(["first", "second"])
        assert "second\tHigher scores are better." in page.inner_text("table")


def test_the_list_of_optunas_file_has_the_goals(tmp_path):
    journal = optuna.storages.journal.JournalFileBackend(str(tmp_path / "studies.log"))
    storage = optuna.storages.JournalStorage(journal)
    optuna.create_study(storage=storage, study_name="one", direction="maximize")
    optuna.create_study(storage=storage, study_name="two", directions=["minimize", "maximize"])
    entries = sources.ResultsFile(tmp_path / "studies.log", HowToRead()).entries()
    assert {entry.name: entry.goals for entry in entries} == {
        "one": "Higher scores are better.",
        "two": "Lower values_0 is better. Higher values_1 is better.",
    }


def test_view_follows_a_study_file_even_if_it_is_replaced(visit, tmp_path):
    path = tmp_path / "study.db"
    tuner = minimise(PLANE, bowl, 8, storage=path)
    assert robusttune("backup", path, tmp_path / "earlier.db").returncode == 0
    with Viewer(path, admin=ADMIN) as viewer:
        assert viewer.call("GET", "/", None).status_code == 401
        page = visit(viewer.url, password=ADMIN)
        run(tuner, bowl, 4)
        wait_for_trials(page, 12)
        assert page.inner_text("#answer strong >> nth=0") == f"{tuner.front()[0].score:.5g}"
        tuner._recorder.journal.database.disconnect()
        (tmp_path / "earlier.db").replace(path)
        wait_for_trials(page, 8)


@pytest.mark.slow
def test_view_follows_a_table_and_outlasts_a_bad_line(visit, tmp_path):
    path = tmp_path / "runs.csv"
    lines = [
        f"{n / 20};{'auto' if n % 2 else 4};{n};done;;{(n / 20 - 0.3) ** 2:.4f}" for n in range(20)
    ]
    lines += ["0,5;4;1;failed;no memory;", "0.6;4;;running;;"]
    text = "\r\n".join(["lr;depth;duration;state;error;loss", *lines, ""]).replace(".", ",")
    path.write_text(text, "utf-8-sig", newline="")
    with Viewer(path, "--score", "loss", "--minimize") as viewer:
        page = visit(viewer.link)
        assert column(page, "state")[:3] == ["running", "failed", "complete"]
        assert (column(page, "error")[1], column(page, "duration")[2]) == ("no memory", "19 s")
        assert column(page, "param1")[1:3] == ["4", "auto"]
        assert "lr\t0.3\n" in page.inner_text("#answer")
        path.write_text(f"{text}0,7;4;1;done;;much\r\n", "utf-8-sig", newline="")
        expect(page.locator("#status")).to_contain_text("'much' is not a number")
        path.write_text(f"{text}0,7;4;1;done;;0,16\r\n", "utf-8-sig", newline="")
        wait_for_trials(page, 23)
        expect(page.locator("#status")).to_have_text("Live")


@pytest.mark.slow
def test_view_follows_optunas_database_from_its_start(visit, tmp_path):
    def objective(trial):
        loss = trial.suggest_float("x", 0, 1) + (trial.suggest_categorical("depth", [None]) or 0)
        trial.report(loss + 1, 0)
        trial.report(loss, 1)
        if trial.number == 5:
            raise optuna.TrialPruned
        return loss

    storage = f"sqlite:///{tmp_path / 'optuna.db'}"
    optuna.create_study(storage=storage, study_name="other")
    study = optuna.create_study(storage=storage, study_name="<i>")
    with Viewer(storage) as viewer:
        page = visit(viewer.link, drawn="table")
        page.get_by_role("link", name="<i>").click()
        expect(page.locator("#answer")).to_contain_text("no trial has a score yet")
        study.optimize(objective, 6)
        expect(page.locator("header")).to_contain_text("Trials: 5 complete, 1 stopped.")
        wait_for_trials(page, 6)
        assert marks(page, "curves", "stopped") == [2]
        assert "depth\tNone" in page.inner_text("#answer")
        assert all(column(page, "duration"))
        saved = tmp_path / "saved.html"
        assert "--name" in robusttune("view", storage, "-o", saved).stderr
        assert robusttune("view", storage, "--name", "<i>", "-o", saved).returncode == 0
        assert visit(saved).inner_text("#trials") == page.inner_text("#trials")


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_fit(tmp_path):
    script = (
        "import os, signal, threading; from robusttune.cli import main\n"
        "from robusttune.engine import findings\n"
        "def stuck(_): os.kill(os.getpid(), signal.SIGINT); threading.Event().wait()\n"
        "findings.front = stuck; main()"
    )
    recorded(bowl, 3, storage=tmp_path / "s.db")
    words = [sys.executable, "-c", script, "view", tmp_path / "s.db", "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            with pytest.raises(httpx.TransportError):
                httpx.get(process.stdout.readline().split()[-1], trust_env=False, timeout=60)
            assert process.wait(60) != 0
        finally:
            process.kill()


def test_view_refuses_at_once_what_it_cannot_show(tmp_path):
    study, table = tmp_path / "study.db", tmp_path / "runs.csv"
    rt.Tuner(PLANE, "minimize", storage=study)
    table.write_text("x,loss\n1,2\n")
    for words, cause in (
        ([tmp_path / "none.db"], "none.db"),
        ([table], "--score"),
        ([study, "--name", "other"], "has no study 'other'"),
        ([study, "--maximize"], "do not apply"),
        ([study, "--host", "0.0.0.0"], "ROBUSTTUNE_ADMIN_TOKEN"),
        ([table, "--score", "loss", "--minimize", "-o", table], "choose another"),
        (["http://127.0.0.1:1"], "in a browser"),
    ):
        done = robusttune("view", *words)
        assert done.returncode == 2
        assert cause in done.stderr
    assert not (tmp_path / "none.db").exists()
