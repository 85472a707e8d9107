"""What a page costs, how true its importances are against Optuna's fANOVA, and its screenshot.

python -m tests.benchmarks.dashboard cost | opening [FOLDER] | importance | screenshot FILE
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import optuna
import psutil

import robusttune as rt
from robusttune.cli.demo_study import Task, tune_with_robusttune
from robusttune.report.importance import importance_of
from robusttune.report.overview import Replay
from robusttune.report.surface import surface_of
from robusttune_optuna import to_study
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.fixtures.browser import CHROMIUM
from tests.fixtures.server import FreshServer

# Each is a sum, so a parameter's share is that of its term's variance. The last parameter is idle.
TERMS = {
    "bowl": [lambda x: 3 * (x - 0.3) ** 2, lambda x: 2 * (x - 0.7) ** 2, lambda x: (x - 0.5) ** 2],
    "cusp": [lambda x: 2 * x, lambda x: 3 * abs(x - 0.4) ** 0.5, lambda x: 2 * (x - 0.6) ** 2],
    "wall": [lambda x: 1.0 * (x > 0.75), lambda x: 3 * (x - 0.4) ** 2, lambda x: abs(x - 0.3)],
    "steep": [lambda x: 2 * x**6, lambda x: 5 * (x - 0.5) ** 2, lambda x: 0.5 * x],
}


def box(dimension):
    return {f"x{axis}": rt.Float(0, 1) for axis in range(dimension)}


def cpu_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def random_study(count, storage=None):
    rng, tuner = np.random.default_rng(0), rt.Tuner(box(8), "minimize", storage=storage)
    for point in rng.random((count, 8)):
        score = -1 if rng.random() < 0.05 else np.sum((point - 0.3) ** 2) + rng.normal(0, 0.02)
        tuner.add(dict(zip(tuner.space, point, strict=True)), score, f"w{rng.integers(4)}")
    return tuner


def cost():
    print_header("Trials", "First page, s", "Against `recommend`", "An update, s", "kB")
    for count in 150, 1000, 10_000:
        tuner = random_study(count)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "report.html")
            first, answer = cpu_seconds(tuner.report, path), cpu_seconds(tuner.recommend)
            tuner.add(dict.fromkeys(tuner.space, 0.5), 0.32)
            update = cpu_seconds(tuner.report, path)
            figures = first, first / answer, update
            print_row(count, *(f"{x:.1f}" for x in figures), path.stat().st_size // 1000)


class FreshViewer(FreshServer):
    subcommand = ("view",)


def stages(browser, server):
    """Up to the printed address; and from the request until each part is drawn."""

    def lap():
        return np.array([time.monotonic(), sum(process.cpu_times()[:2])])

    page, launch = browser.new_page(), time.monotonic()
    with server:
        process = psutil.Process(server.process.pid)
        start = lap()
        laps = [start - (launch, 0)]
        page.goto(f"{server.link}&study=study", wait_until="commit")
        for drawn in "[data-lacks]", ":not([data-lacks=answer])", "[data-lacks=nothing]":
            page.wait_for_selector(f"body{drawn}", timeout=600_000)
            laps.append(lap() - start)
    page.close()
    return [f"{wall:.1f} ({cpu:.1f})" for wall, cpu in laps]


def opening(kept=None):
    """Seconds by the clock, and the server's CPU in brackets. The studies stay in `kept`."""
    from playwright.sync_api import sync_playwright

    print_header("Trials", "Command", "Start-up", "Trials shown", "Answer shown", "Its history")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--no-proxy-server"])
        for count in 150, 10_000:
            ours, theirs = (Path(kept or folder, f"{count}.{kind}") for kind in ("db", "log"))
            if not theirs.exists():
                trials = to_study(random_study(count, ours)).trials
                journal = optuna.storages.journal.JournalFileBackend(str(theirs))
                storage = optuna.storages.JournalStorage(journal)
                optuna.create_study(storage=storage, study_name="study").add_trials(trials)
            for command, server in (
                ("`view`", FreshViewer(ours, admin=None)),
                ("`serve`", FreshServer(ours, admin=None)),
                ("`view`, Optuna's journal", FreshViewer(theirs, admin=None)),
            ):
                print_row(count, command, *stages(browser, server))


def largest_errors(terms, trials, seed, lies):
    def objective(trial):
        score = sum(term(x) for term, x in zip(terms, trial.params.values(), strict=False))
        return -1 if rng.random() < lies else score + rng.normal(0, 0.02)

    rng = np.random.default_rng(seed)
    tuner = rt.Tuner(box(len(terms) + 1), "minimize", n_trials=trials, seed=seed)
    tuner.optimize(objective)
    variances = np.array([*(term(np.linspace(0, 1, 10_001)).var() for term in terms), 0])
    replay = Replay("", tuner._study.settings).follow(tuner._study.history.events, seconds=0)
    surface = surface_of(replay.overview())
    evaluator = optuna.importance.FanovaImportanceEvaluator(seed=seed)
    theirs = optuna.importance.get_param_importances(to_study(tuner), evaluator=evaluator)
    return [
        100 * np.abs([found[name] for name in tuner.space] - variances / variances.sum()).max()
        for found in (importance_of(surface) if surface else dict.fromkeys(tuner.space, 0), theirs)
    ]


def importance():
    print_header("Trials", "Lies", "Ours", "fANOVA")
    for trials, lies in (40, 0), (120, 0), (120, 0.05):
        games = [(terms, seed) for terms in TERMS.values() for seed in range(9000, 9005)]
        errors = np.array([largest_errors(terms, trials, seed, lies) for terms, seed in games])
        print_row(trials, f"{lies:.0%}", *map(mean_and_error, errors.T))


def plain_to_read(tuner):
    """The pick's scores are all believed as they stand, and its estimate lies among them."""
    best, doubted = tuner.recommend(), {suspect.trial_id for suspect in tuner.suspects()}
    scores = [tuner.trial(number).score for number in best.trial_ids]
    is_corrected = doubted & set(best.trial_ids) or any(w.offset for w in tuner.workers().values())
    return best.confirmed and not is_corrected and min(scores) < best.score < max(scores)


def screenshot(target):
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        studies = (tune_with_robusttune(Task(seed))[1] for seed in range(30))
        report = next(filter(plain_to_read, studies)).report(Path(folder, "report.html"))
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1150, "height": 1585})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-trials]")
        page.screenshot(path=target)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    commands = {command.__name__: command for command in (cost, opening, importance, screenshot)}
    commands[sys.argv[1]](*sys.argv[2:])
