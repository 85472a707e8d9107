"""What a local and a remote tuner share: `optimize` and `report`, on top of ask and tell."""

from __future__ import annotations

import os
import sys
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from robusttune.common import notebook
from robusttune.common.checks import as_int, as_positive
from robusttune.common.clock import Clock
from robusttune.common.markup import counted
from robusttune.measures import goals_in_words, is_several
from robusttune.optimize.ask_tell import AskTell
from robusttune.optimize.evaluation import Objective
from robusttune.optimize.executors import executor_and_width
from robusttune.optimize.loop import Loop
from robusttune.optimize.stop_rule import StopRule
from robusttune.results import Recommendation, Suspect, Trial
from robusttune.storage.outputs import write_page
from robusttune.storage.trial_table import data_frame


def warn(text: str) -> None:
    """At the user's line, also through `optimize` or an integration."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("robusttune"):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, stacklevel=level)


def warned(best: Recommendation) -> Recommendation:
    for text in best.warnings:
        warn(text)
    return best


def _clock_for(timeout: Any) -> Clock | None:
    return None if timeout is None else Clock.started(as_positive(timeout, "timeout"))


class BaseTuner(AskTell):
    _has_warned = False

    def _warn_once(self, text: str | None) -> None:
        """Of what every report would bring up again."""
        if text and not self._has_warned:
            self._has_warned = True
            warn(text)

    @property
    @abstractmethod
    def space(self) -> dict[str, Any]: ...

    @property
    def n_finished(self) -> int:
        """How many trials are complete, stopped or failed."""
        return self._spending().trials

    @property
    def n_trials(self) -> int | None:
        """The planned budget, if there is one."""
        return self._spending().n_trials

    @property
    def steps_spent(self) -> float:
        """How many steps the complete, stopped and failed trials have taken."""
        return self._spending().steps

    @property
    def total_steps(self) -> int | None:
        """The planned budget in steps, if there is one."""
        return self._spending().total_steps

    @property
    def total_cost(self) -> float | None:
        """The planned budget in cost, if there is one."""
        return self._spending().total_cost

    @property
    def cost_spent(self) -> float:
        """How much of `total_cost` the complete, stopped and failed trials have taken."""
        return self._spending().cost

    def optimize(
        self,
        objective: Objective,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        *,
        n_trials: int | None = None,
        timeout: float | None = None,
        worker: str | None = None,
        progress: bool | None = None,
        stop_below: float | None = None,
        callbacks: Iterable[Callable[[Any, Trial], Any]] | None = None,
    ) -> Recommendation | Any:
        """Run `objective` on one trial after another until the budget is spent.

        If the objective raises an exception or returns None, only that trial fails. The call gives
        up only if the first eight trials all end that way. A trial that is interrupted, or that the
        executor loses, is retracted, and the finished ones are kept.

        In a study with `steps`, the objective may yield a score or a (step, score) pair after each
        step. The tuner closes the generator when its trial is over. No trial starts once
        `total_steps` are spent.

        Args:
            objective: A function that takes a `Trial` and returns its score. With limits or several
                objectives, it returns a dict of measures. A dict may also hold the score's "stderr"
                and the run's "cost", as `tell` takes them.
            n_jobs: How many trials run at once. The default is 1, or the executor's size if you
                give one, and -1 means all usable cores. Without an executor, they run in threads.
            executor: A `concurrent.futures` executor that runs the trials, such as Dask's
                `client.get_executor()`.
            n_trials: How many more trials to run. By default, the call runs until the study's own
                budget is spent.
            timeout: The seconds that this call has. The tuner learns how long runs take, prefers
                quick ones at first, and starts none that it expects to overrun the end.
            worker: The name of the worker to which this call's scores are attributed.
            progress: Whether to show a progress bar. By default, one is shown on a terminal.
            stop_below: The call confirms the pick and ends, once the answer's `remaining_gain` has
                fallen below this. It needs a single objective.
            callbacks: Functions that are called with the tuner and each finished trial, in the
                thread that called `optimize`. An exception in one ends the call.

        Returns:
            The result of `recommend()`, or of `front()` if the study has several objectives.

        Raises:
            ValueError: Nothing would end the call, or no trial has a score at its end.
            TypeError: The objective's first result is neither a number nor a dict of numbers.
            InfeasibleError: No configuration keeps the limits.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", n_trials=20, seed=0)
            >>> best = tuner.optimize(lambda trial: (trial.params["x"] - 0.3) ** 2)
            >>> round(best.params["x"], 1), tuner.n_finished
            (0.3, 20)
        """
        if (n_trials, timeout, stop_below) == (None,) * 3 and not self._spending().progress[1]:
            raise ValueError("optimize would never end: give it n_trials or timeout")
        functions, rule = list(callbacks or ()), StopRule(stop_below, self.direction)
        if not all(map(callable, functions)):
            raise TypeError(f"callbacks must be a list of functions, not {callbacks!r:.60}")
        n_trials = None if n_trials is None else as_int(n_trials, "n_trials", minimum=0)
        clock, ended = _clock_for(timeout), []

        def after_trial(number: int) -> bool:
            ended.append(number)
            for function in functions:
                function(self, self.trial(number))
            return rule.ends_stage(self)

        run = partial(self._run, objective, n_jobs, executor, worker, progress, clock)
        run(n_trials=n_trials, only_retests=False, after_trial=after_trial)
        if retests := rule.retests(self, None if n_trials is None else n_trials - len(ended)):
            run(n_trials=retests, only_retests=True, after_trial=after_trial)
        return self._answer()

    def confirm(
        self,
        objective: Objective,
        n_trials: int = 8,
        *,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        timeout: float | None = None,
        worker: str | None = None,
        progress: bool | None = None,
    ) -> Recommendation | Any:
        """Run the pick and its closest rivals again, to learn whether it really is the best.

        Use this when a recommendation is not `confirmed`. No new configuration is tried, and the
        pick changes if the retests show that another is better.

        Args:
            objective: The function that gave the study its scores, as for `optimize`. It should use
                `trial.seed`, which is new for each retest.
            n_trials: How many retests to run. They run even if the study's budget is spent.
            n_jobs: How many trials run at once. The default is 1, or the executor's size if you
                give one, and -1 means all usable cores. Without an executor, they run in threads.
            executor: A `concurrent.futures` executor that runs the trials, such as Dask's
                `client.get_executor()`.
            timeout: After this many seconds no trial is started, but those that are running finish.
            worker: The name of the worker to which this call's scores are attributed.
            progress: Whether to show a progress bar. By default, one is shown on a terminal.

        Returns:
            The result of `recommend()`, or of `front()` if the study has several objectives.

        Raises:
            ValueError: No trial has a score yet.
            InfeasibleError: No configuration keeps the limits.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> tuner.add({"x": 0.3}, 0.0).id, tuner.recommend().confirmed
            (0, False)
            >>> tuner.confirm(lambda trial: (trial.params["x"] - 0.3) ** 2, n_trials=4).confirmed
            True
        """
        n_trials = as_int(n_trials, "n_trials", minimum=0)
        run = partial(self._run, objective, n_jobs, executor, worker, progress, _clock_for(timeout))
        run(n_trials=n_trials, only_retests=True)
        return self._answer()

    def _run(
        self,
        objective: Objective,
        n_jobs: int | None,
        executor: Executor | None,
        worker: str | None,
        progress: bool | None,
        clock: Clock | None,
        **stage: Any,
    ) -> None:
        if not callable(objective):
            raise TypeError(f"objective must be a function of a trial, not {objective!r:.60}")
        loop = Loop(self, objective, clock=clock, worker=worker, **stage)
        try:
            with executor_and_width(executor, n_jobs) as (runner, width):
                loop.run(runner, width, progress)
        finally:
            self._set_clock(None)

    def _answer(self) -> Recommendation | Any:
        return self.front() if is_several(self.direction) else self.recommend()

    def to_dataframe(self) -> Any:
        """Return a pandas DataFrame with a row for each trial.

        It has the columns of `robusttune export`, and also `started`, `ended` and `duration`.

        Raises:
            ImportError: pandas is not installed.
        """
        return data_frame(self.trials, self.space, bool(self.steps))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write a self-contained HTML page that shows the answer and the evidence for it.

        Args:
            path: The file to write.

        Returns:
            The path of that file.

        Raises:
            ValueError: The path holds a file that must not be replaced, such as a database.
        """
        return write_page(Path(path), self._page())

    @abstractmethod
    def _page(self) -> str: ...

    @abstractmethod
    def suspects(self) -> list[Suspect]: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}, {self.direction}>"

    def _repr_html_(self) -> str:
        facts = [goals_in_words(self._measures), f"{counted(self.n_finished, 'trial')} finished."]
        try:
            front = self.front()
        except ValueError as error:  # nothing keeps the limits
            front, facts = [], [*facts, f"So far, {error}."]
        with suppress(PermissionError):  # a worker's token may not list them
            facts += [f"{counted(len(self.suspects()), 'suspect score')}."] if front else []
        return notebook.study(self.name, facts, front)
