"""`robusttune run`: tune any program."""

from __future__ import annotations

import logging
import math
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import robusttune as rt
from robusttune.cli import output
from robusttune.cli.command import GRACE_SECONDS, Command
from robusttune.cli.goals import Goal, direction_for, goals_of, limits_of, metrics_for
from robusttune.cli.metric import CommandFailed, WrongCommand
from robusttune.cli.options import (
    NO_DIRECTION,
    AsJson,
    Encoding,
    Limit,
    Maximize,
    Minimize,
    Token,
    direction_of,
)
from robusttune.cli.status import INTERRUPTED, NO_RESULT, Failure
from robusttune.cli.values import fixed_of, settings_of
from robusttune.measures import Limits, Measure, measures_of

LEASE = 60.0  # short, since a live run keeps renewing it

logger = logging.getLogger("robusttune")


def run(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="[SPACE] -- COMMAND...",
            help="A TOML, JSON or YAML file of parameters, a W&B sweep or NNI's space (not "
            "needed for a study on a server), and the program.",
        ),
    ],
    maximize: Maximize = False,
    minimize: Minimize = False,
    trials: Annotated[
        int | None, typer.Option(min=1, help="The study's total number of trials.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            min=1, help="How many scores a full run prints, at most. Poor runs are stopped early."
        ),
    ] = None,
    total_steps: Annotated[
        int | None, typer.Option(min=1, help="The study's budget in steps, with --steps.")
    ] = None,
    total_cost: Annotated[
        float | None,
        typer.Option(
            help="The study's budget in seconds of runs; or in any unit, if the program prints a "
            "cost and you give --metric cost:keep."
        ),
    ] = None,
    stop_below: Annotated[
        float | None,
        typer.Option(help="Confirm the pick and end, once more trials would gain less than this."),
    ] = None,
    warmup: Annotated[
        int, typer.Option(min=0, help="Up to this step no run is stopped, and nan is no failure.")
    ] = 0,
    run_score: Annotated[
        str, typer.Option(help="last, or best if the program keeps its best checkpoint.")
    ] = "last",
    confirm: Annotated[
        int | None,
        typer.Option(min=1, help="So many further runs afterwards, on retests alone."),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(
            help="Your current settings, which are run first: 'lr=0.001 depth=6', or a TOML, JSON "
            "or YAML file. May be repeated. The answer gives its gain over them."
        ),
    ] = None,
    learn_from: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE[:NAME]",
            help="Earlier results that guide the search, in any file that audit reads. NAME is a "
            "table's column of scores, or one of a file's studies. May be repeated.",
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        typer.Option(help="Your guess at some or all parameters, in the form of --baseline."),
    ] = None,
    valid: Annotated[
        str | None,
        typer.Option(help="A rule such as 'width % heads == 0'. Nothing that breaks it is run."),
    ] = None,
    deterministic: Annotated[
        bool,
        typer.Option(
            "--deterministic", help="A score that repeats is the truth, not a fixed seed's luck."
        ),
    ] = False,
    jobs: Annotated[int, typer.Option(min=1, help="Programs to run at once.")] = 1,
    storage: Annotated[
        str | None, typer.Option(help="A study file. Running again resumes it.")
    ] = None,
    server: Annotated[
        str | None, typer.Option(help="A server's URL, instead of a study file.")
    ] = None,
    name: Annotated[str, typer.Option(help="The study's name.")] = "study",
    metric: Annotated[
        list[str] | None,
        typer.Option(
            help="A label before the score, or a regular expression whose group is it. Of several, "
            "each ends in :max, :min or :keep."
        ),
    ] = None,
    limit: Limit = None,
    adapt: Annotated[
        bool, typer.Option("--adapt", help="Go on with a stored study whose space was another.")
    ] = False,
    fixed: Annotated[
        list[str] | None,
        typer.Option(
            help="With --adapt, NAME=VALUE: what an added or dropped parameter is held at."
        ),
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(min=0.001, help="Seconds after which a trial is ended and fails."),
    ] = None,
    grace: Annotated[
        float, typer.Option(min=0, help="Seconds between SIGTERM and SIGKILL for a program.")
    ] = GRACE_SECONDS,
    patience: Annotated[
        float | None, typer.Option(min=0.001, help="Seconds to wait for a server that is away.")
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(min=0.001, help="Seconds for all trials. None starts that would overrun."),
    ] = None,
    worker: Annotated[str | None, typer.Option(help="The name to report scores under.")] = None,
    seed: Annotated[int | None, typer.Option(help="Makes a sequential run repeatable.")] = None,
    algorithm: Annotated[
        str, typer.Option(help="auto, rmel, bob, zooming, exp3p or corral.")
    ] = "auto",
    encoding: Encoding = None,
    as_json: AsJson = False,
    token: Token = None,
) -> None:
    """Tune a program. Its score is the last line of its output that is a number.

    \b
    robusttune run space.toml --minimize --trials 100 -- python train.py --lr {lr}

    {NAME}, {NAME:.3g}, {seed} and {trial} are filled in. They are also in the environment, as
    ROBUSTTUNE_PARAM_NAME, ROBUSTTUNE_SEED and ROBUSTTUNE_TRIAL.
    """
    space_files, program = _split(words)
    if storage and server:
        raise ValueError("give --storage or --server, not both")

    goals, limits = goals_of(metric), limits_of(limit)
    if fixed and not adapt:
        raise ValueError("--fixed needs --adapt")

    def command_for(space: dict[str, Any], measures: list[Measure]) -> Command:
        metrics = metrics_for(goals, measures)
        command = Command(program, space, metrics, timeout, grace, list(metrics)[len(measures) :])
        command.template.check(space)
        return command

    curves = {"total_steps": total_steps, "warmup": warmup, "run_score": run_score}
    curves = {name: value for name, value in curves.items() if value not in (None, 0, "last")}
    if curves and not steps and space_files:
        flag = min(curves).replace("_", "-")
        raise ValueError(f"--{flag} needs --steps, the number of scores that a full run prints")
    curves |= {"steps": steps} if steps else {}
    options: dict[str, Any] = {}
    if space_files:
        options = _read_study(
            Path(space_files[0]), encoding, direction_of(maximize, minimize), goals, limits, trials
        )
        options |= {
            "limits": limits,
            "adapt": fixed_of(fixed, options["space"]) or adapt,
            "baseline": settings_of("--baseline", baseline, options["space"], encoding),
            "prior": settings_of("--prior", prior, options["space"], encoding),
            "valid": valid,
            "total_cost": total_cost,
            "learn_from": learn_from and _earlier(learn_from, options["direction"], encoding),
            "deterministic": deterministic,
            "seed": seed,
            "algorithm": algorithm,
        }
        options |= curves
        # A slip in the command must not leave a study behind.
        command_for(options["space"], measures_of(options["direction"], limits))
    elif not server:
        raise ValueError("name a space file before --")
    elif limits or adapt or baseline or deterministic or learn_from or prior or valid or total_cost:
        raise ValueError(
            "--baseline, --deterministic, --learn-from, --prior, --valid, --total-cost, --limit "
            "and --adapt change the study, so they need its space file"
        )
    tuner: Any
    if server:
        tuner = rt.connect(server, name, token, patience=patience, **options)
    else:
        tuner = rt.Tuner(**options, storage=storage, name=name, lease=LEASE)
    own_trials = None if space_files else trials
    if any(getattr(tuner, option) != value for option, value in curves.items()):
        raise ValueError(
            f"the study has steps={tuner.steps} and total_steps={tuner.total_steps}, with "
            f"warmup={tuner.warmup} and run_score={tuner.run_score}; a worker takes them from "
            "the server"
        )
    searches = bool(tuner._spending().progress[1] or own_trials or time_limit or stop_below)
    if not (searches or (confirm and tuner.n_finished)):
        raise ValueError(f"give --trials{', --total-steps' * bool(tuner.steps)} or --time-limit")
    command = command_for(tuner.space, tuner._measures)
    search = partial(tuner.optimize, n_trials=own_trials, timeout=time_limit, stop_below=stop_below)
    stages = [search] * searches
    stages += [partial(tuner.confirm, n_trials=confirm)] * bool(confirm)
    _optimize(tuner, command, stages, n_jobs=jobs, worker=worker)
    output.print_answer(tuner, as_json, as_seen=command.template.as_seen)


def _read_study(
    path: Path,
    encoding: str | None,
    flag: str | None,
    goals: list[Goal],
    limits: Limits | None,
    trials: int | None,
) -> dict[str, Any]:
    """Flags come before what a sweep file says."""
    from robusttune.readers.space_file import read_space_and_settings

    space, sweep = read_space_and_settings(path, encoding)
    if not flag and all(goal.role in (None, "keep") for goal in goals):
        flag = sweep.direction
    if not (direction := direction_for(goals, flag, limits)):
        raise ValueError(NO_DIRECTION)
    overruled = {
        "metric.goal": sweep.direction not in (None, flag),
        "run_cap": trials and sweep.n_trials not in (None, trials),
    }
    unused = sweep.unused + [f"{key} (the flag holds)" for key, is_so in overruled.items() if is_so]
    if unused:
        logger.warning("warning: these keys of %s have no effect: %s", path, "; ".join(unused))
    return {"space": space, "direction": direction, "n_trials": trials or sweep.n_trials}


def _earlier(words: list[str], direction: Any, encoding: str | None) -> list[Any]:
    from robusttune.cli.learn_from import earlier_results  # --help loads no NumPy

    return [earlier_results(word, direction, encoding) for word in words]


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """The parser drops the `--`, so its place is read off the raw arguments."""
    length = len(sys.argv) - sys.argv.index("--") - 1 if "--" in sys.argv else 0
    if not length:
        raise ValueError("put the program to tune after --, as in: -- python train.py --lr {lr}")
    if len(words) > length + 1:
        raise ValueError(f"expected one space file before --, not {words[:-length]}")
    return words[:-length], words[-length:]


def _optimize(
    tuner: Any, command: Command, stages: Sequence[Callable[..., Any]], **options: Any
) -> None:
    from robusttune.engine.caveats import AGAINST_DIRECTION  # --help loads no NumPy

    steps = tuner.steps

    def log(trial: rt.Trial, score: Any, ending: str = "") -> None:
        values = score.values() if isinstance(score, dict) else [score]
        is_finite = all(math.isfinite(value or 0) for value in values)
        if not (sys.stderr.isatty() and is_finite):  # a terminal has the progress bar
            params = output.shown(command.template.as_seen(trial.params))
            line = f"trial {trial.id}: {output.shown(score)}{ending}  {params}\n"
            print(line, end="", file=sys.stderr)

    def objective(trial: rt.Trial) -> Any:
        log(trial, score := command(trial))
        return score

    def by_step(trial: rt.Trial) -> Iterator[Any]:
        step, score = 0, None
        try:
            with closing(command.by_step(trial, steps)) as scores:
                for score in scores:
                    step += 1
                    yield score
        finally:
            if step:
                log(trial, score, f" at step {step} of {steps}")

    _interrupt_on_signals(command)
    try:
        # Those of the final answer are printed, and a later stage may clear an earlier one's.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            warnings.filterwarnings("default", re.escape(AGAINST_DIRECTION.text))  # it cannot wait
            for stage in stages:
                stage(by_step if steps else objective, **options)
    except KeyboardInterrupt:
        with suppress(Failure, OSError):
            output.print_answer(tuner, as_seen=command.template.as_seen)
        raise Failure("interrupted", INTERRUPTED) from None
    except WrongCommand as error:
        for trial in error.misread:
            with suppress(ValueError, OSError):  # The cause matters more than a refusal.
                tuner.retract(trial)
        raise Failure(f"stopped: {error}", NO_RESULT) from None
    except CommandFailed as error:
        raise Failure(f"every trial failed. The first: {error}", NO_RESULT) from None
    except ValueError:
        output.front_of(tuner)  # no score at all has its own exit code
        raise
    finally:
        command.stop()


def _interrupt_on_signals(command: Command) -> None:
    """The programs are in groups of their own, and would live on."""
    received: list[int] = []

    def interrupt(number: int, frame: Any) -> None:
        if received and number != signal.SIGINT:  # A scheduler may repeat itself.
            return
        received.append(number)
        if len(received) == 1:
            command.interrupt()
        else:
            command.kill()
        if len(received) != 2:  # Only a third may cut short the retraction of the open trials.
            raise KeyboardInterrupt

    for name in "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK":
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, interrupt)
