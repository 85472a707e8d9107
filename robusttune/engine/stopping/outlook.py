"""What is believed from one run's end to the next: the forecast, and the bar at each rung."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Point
from robusttune.engine.curves.reports import WINDOW, reading
from robusttune.engine.stopping.disputes import Disputes
from robusttune.engine.stopping.forecast import Belief, Forecast
from robusttune.engine.stopping.runs import Run, Runs
from robusttune.engine.stopping.surface import Surface
from robusttune.engine.stopping.table import Table
from robusttune.engine.surrogate.kernel import Kernel
from robusttune.engine.surrogate.levels import Levels

HOPE = 0.9  # standard deviations that a run is given credit for
FIRST_RATE, RATE = 0.35, 0.5  # the shares of the runs at a rung that are to pass it
LONG_SHARE = 0.45  # of all steps, those beyond the gate
DEEP_SHARE = 0.05  # of all steps, those of checks that no shown lie calls for
GATE_FROM_END = 3  # rungs: the gate is at 1/8 of a run


def gate_of(runs: Runs) -> int:
    """The rung from which steps are rationed."""
    return max(len(runs.rungs) - GATE_FROM_END, 0)


class Outlook:
    def __init__(self, runs: Runs, points: list[Point], levels: Levels, kernel: Kernel) -> None:
        self.runs, self.levels, self.kernel, self.gate = runs, levels, kernel, gate_of(runs)
        current = [run for run in runs.settled if run.row >= levels.first_row]
        unchecked = [run for run in current if not run.to_check] or current or runs.settled
        self.table = table = Table(unchecked, levels, points)
        self.disputes = Disputes(runs, self.level_of, table.warp.unit)
        believed = [run for run in unchecked if run not in self.disputes.doubted]
        if 0 < len(believed) < len(unchecked):
            self.table = table = Table(believed, levels, points)
        self.forecast = Forecast(kernel.scaled(table.points), table.rewards, table.alive)
        self.surface = Surface(kernel, table.points, table.rewards_up_to(0))
        self._hopes: dict[int, Array] = {}
        self._bars: dict[int, float] = {}
        self._ranks: dict[tuple[int, int], list[tuple[Array, Array]]] = {}

    def prepare(self) -> None:
        """Does ahead what nearly every run will need, so that its reports are quick."""
        self.bar(0)
        self._ranked_reports(0, max(math.ceil(self.runs.rungs[0]), 2))

    def level_of(self, run: Run) -> float:
        return self._level(run.row, run.worker)

    def level_now(self, worker: str | None) -> float:
        log = self.runs.early.log
        return self._level(len(log), log.worker_names.get(worker, -1))

    def untried(self, points: Array) -> Belief[Array]:
        """The final reward, with only the doubt that a run up to the gate would remove."""
        scaled = self.kernel.scaled(points)
        return self.forecast.of_points(scaled, self.surface.predict(scaled), self.gate)

    @property
    def best(self) -> float:
        return self.leader[1]

    @cached_property
    def leader(self) -> tuple[int | None, float]:
        """The best configuration and its final reward, half of it as foreseen, to temper luck."""
        table, last = self.table, len(self.runs.rungs) - 1
        rows = table.reached(-1)
        if not len(rows):
            return None, -math.inf
        finals = table.rewards[rows, -1]
        curved = table.alive[rows, last]
        finals[curved] = (finals[curved] + self.forecast.of_runs(rows[curved], last).reward) / 2
        configs, groups = np.unique([table.runs[row].config for row in rows], return_inverse=True)
        means = np.bincount(groups, finals) / np.bincount(groups)
        return int(configs[means.argmax()]), float(means.max())

    def hopes(self, rung: int) -> Array:
        """Of the runs that reached this rung, as seen from there."""
        if rung not in self._hopes:
            self._hopes[rung] = self.forecast.of_runs(self.table.reached(rung), rung).hope(HOPE)
        return self._hopes[rung]

    def bar(self, rung: int) -> float:
        if rung not in self._bars:
            self._bars[rung] = self._bar(rung)
        return self._bars[rung]

    def _bar(self, rung: int) -> float:
        """A search that improves passes more than its share, and then the bar rises."""
        hopes = np.sort(self.hopes(rung))
        if not len(hopes):
            return -math.inf
        due = len(hopes) * (RATE if rung else FIRST_RATE)
        passed = int(np.count_nonzero(self.table.depths[self.table.reached(rung)] > rung))
        return float(hopes[-max(round(due * min(due / max(passed, 1), 1)), 1)])

    @cached_property
    def has_long_steps_left(self) -> bool:
        steps, gate = np.array([run.steps for run in self.runs.settled]), self.runs.rungs[self.gate]
        return bool(np.maximum(steps - math.ceil(gate), 0).sum() < LONG_SHARE * steps.sum())

    @cached_property
    def next_in_line(self) -> tuple[int | None, float]:
        """Of the configurations that were stopped at the gate and may yet win, the likeliest."""
        rows, hopes = self.table.reached(self.gate), self.hopes(self.gate)
        for place in np.argsort(-hopes, kind="stable")[: np.count_nonzero(hopes > self.best)]:
            run = self.table.runs[rows[place]]
            others = self.runs.by_config[run.config]
            if all(o.depth <= self.gate and o.role != "promotion" for o in others):
                return run.config, float(hopes[place])
        return None, -math.inf

    def check_depth(self, config: int) -> int:
        """The rung to which a check must run: as far as lies have hidden, and, while there are
        steps for that, up to where its complete run made its lead."""
        table, runs, depth = self.table, self.runs.settled, self.disputes.check_depth
        rows = [row for row in table.reached(-1) if table.runs[row].config == config]
        spent = sum(run.steps for run in runs if run.role == "check" and run.depth > depth)
        if not rows or spent > DEEP_SHARE * sum(run.steps for run in runs):
            return depth
        rewards = table.rewards[rows[0]]
        is_made = rewards >= rewards[-1] - self.disputes.widest / table.warp.unit
        return max(depth, int(is_made.argmax()))

    def kindest_reading(self, rung: int, window: list[float]) -> float:
        """A curve rises, so a false last report would leave an older and poorer reading. Here each
        report counts as the reading that has its rank among the other runs'."""
        ranked = self._ranked_reports(rung, len(window))
        if not ranked:
            return reading(window)
        alike = [s + float(np.interp(s, *lifts)) for s, lifts in zip(window, ranked, strict=True)]
        return max(reading(window), reading(alike))

    def _ranked_reports(self, rung: int, count: int) -> list[tuple[Array, Array]]:
        """For each of the latest reports: the runs' in order, and what lifts them to readings."""
        if (key := (rung, min(count, WINDOW))) not in self._ranks:
            table, rows = self.table, self.table.reached(rung)
            windows = [table.runs[row].windows[rung] for row in rows.tolist()]
            theirs = np.array(windows).reshape(-1, WINDOW)[:, -count:] - table.offsets[rows, None]
            theirs = np.column_stack([theirs, table.readings[rows, rung]])
            *reports, readings = np.sort(theirs[~np.isnan(theirs[:, 0])].T)
            self._ranks[key] = [(them, readings - them) for them in reports if len(them)]
        return self._ranks[key]

    def _level(self, row: int, worker: int) -> float:
        if not self.levels.terms:
            return 0.0
        return float(self.levels.at(np.array([row]), np.array([worker]))[0])
