"""What a local and a remote tuner share: `optimize` and `report`, on top of ask and tell."""

from __future__ import annotations

import math
import os
import sys
import warnings
from abc import abstractmethod
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any

from robusttune.common import notebook
from robusttune.common.checks import as_int, as_positive
from robusttune.common.markup import counted
from robusttune.measures import goals_in_words, is_several
from robusttune.optimize.ask_tell import AskTell
from robusttune.optimize.evaluation import Objective
from robusttune.optimize.executors import executor_and_width
from robusttune.optimize.loop import Loop
from robusttune.results import Recommendation, Suspect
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
                objectives, it returns a dict of measures.
            n_jobs: How many trials run at once. The default is 1, or the executor's size if you
                give one, and -1 means all usable cores. Without an executor, they run in threads.
            executor: A `concurrent.futures` executor that runs the trials, such as Dask's
                `client.get_executor()`.
            n_trials: How many more trials to run. By default, the call runs until the study's own
                budget is spent.
            timeout: After this many seconds no trial is started, but those that are running finish.
            worker: The name of the worker to which this call's scores are attributed.
            progress: Whether to show a progress bar. By default, one is shown on a terminal.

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
        if n_trials is None and timeout is None and not (self.n_trials or self.total_steps):
            raise ValueError("optimize would never end: give it n_trials or timeout")
        return self._run(
            objective,
            n_jobs=n_jobs,
            executor=executor,
            n_trials=n_trials,
            timeout=timeout,
            worker=worker,
            progress=progress,
            only_retests=False,
        )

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
        return self._run(
            objective,
            n_jobs=n_jobs,
            executor=executor,
            n_trials=n_trials,
            timeout=timeout,
            worker=worker,
            progress=progress,
            only_retests=True,
        )

    def _run(
        self,
        objective: Objective,
        *,
        n_jobs: int | None,
        executor: Executor | None,
        n_trials: int | None,
        timeout: float | None,
        worker: str | None,
        progress: bool | None,
        only_retests: bool,
    ) -> Recommendation | Any:
        if not callable(objective):
            raise TypeError(f"objective must be a function of a trial, not {objective!r:.60}")
        loop = Loop(
            self,
            objective,
            n_trials=None if n_trials is None else as_int(n_trials, "n_trials", minimum=0),
            timeout=math.inf if timeout is None else as_positive(timeout, "timeout"),
            worker=worker,
            only_retests=only_retests,
        )
        self._budget_time(n_trials is None and timeout is not None)
        try:
            with executor_and_width(executor, n_jobs) as (runner, width):
                loop.run(runner, width, progress)
        finally:
            self._budget_time(False)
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
