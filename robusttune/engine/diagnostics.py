"""What the user is told of the scores: suspects, workers, shifts, and what is too early to say."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Indices, Point
from robusttune.engine.belief import Belief
from robusttune.engine.curves.curves import Curves
from robusttune.engine.curves.ends import instead_of_first
from robusttune.engine.curves.reports import LARGEST, WILD, false_reports
from robusttune.engine.observations import UNNAMED
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.kernel import unwarp_input, warp_input
from robusttune.engine.surrogate.model import Model, worker_trust
from robusttune.parameters import Float, Int
from robusttune.results import Caveat, CaveatKind, Shift, Suspect, SuspectKind, Worker, bound_caveat
from robusttune.space import INACTIVE, Space

OUTAGE_MISFIT = 4.0  # the squared error, in variances, at which doubt is 1 - 1/e
SETTLED_AFTER = 12  # scores; a change with fewer behind it may be an attack
STRIDE = 0.1  # of an axis: the step inwards over which scores must fall. The pick is within half
FEW_VALUES = 3  # with no more than these, a pick on a bound means little
SIDES: tuple[CaveatKind, ...] = "lower_bound", "upper_bound"


class Diagnosis:
    """Reports on one measure, in the user's units. Where runs are stopped, a run is judged at its
    first reading and at its end, and a report is judged by its curve."""

    def __init__(self, belief: Belief, place: int) -> None:
        self._curves, self._place = belief.curves, place
        self._sign, self._fits = belief.measures[place].sign, [belief.fits[place]]
        if belief.curves:
            self._fits.insert(0, belief.curves.fits[place])

    def suspects(self) -> list[Suspect]:
        found = [doubts.suspects(self._sign) for doubts in self._doubts]
        if not (curves := self._curves):
            return found[0]
        runs = {s.trial_id: s for s in self._false_ends(curves, found[1])}
        runs |= {s.trial_id: s for s in self._false_starts(curves, found[0])}
        return [*sorted(runs.values(), key=lambda s: -s.probability), *self._false_reports(curves)]

    def workers(self) -> dict[str, Worker]:
        trials = {trial: w for doubts in self._doubts for trial, w in doubts.workers_by_trial()}
        return {
            name: Worker(
                trust=min(doubts.trust_in(name) for doubts in self._doubts),
                n_scores=count,
                offset=sum(self._sign * _offset(fit, name) for fit in self._fits),
            )
            for name, count in Counter(trials.values()).items()
            if name is not None
        }

    def shifts(self) -> list[Shift]:
        """A drift is one shift, from its start, of what it has added up to."""
        for fit in self._fits:
            last, levels = np.array([fit.size - 1]), fit.levels
            if found := [
                Shift(fit.log.trials[t.at], self._sign * t.size * float(t.shape(last, last)[0]))
                for t in sorted((*levels.moves, *levels.terms), key=lambda term: term.at)
                if t.kind != "worker" and t.size and t.at <= fit.size - SETTLED_AFTER
            ]:
                return found
        return []

    def recent_change(self) -> int:
        """Count the latest scores that all read high or low, if they are too few to say why. Only
        the best runs reach the end, so a rise of their final scores is no such change."""
        fit = self._fits[0]
        count = fit.size - max(fit.levels.steps, default=-SETTLED_AFTER)
        return count if count < SETTLED_AFTER else 0

    @cached_property
    def _doubts(self) -> list[Doubts]:
        return [Doubts(fit) for fit in self._fits]

    def _false_starts(self, curves: Curves, found: list[Suspect]) -> Iterator[Suspect]:
        """Starts are rough, so that of a lone run counts only if the run is complete, or if it
        beats every believed one. A run that made up for a poor start is let off, and it takes two
        others to call a start poor."""
        runs = curves.runs
        model = curves.fits[self._place].model
        starts = np.array(curves.fits[self._place].log.values)[model.scores.rows]
        best_start = np.max(starts[model.honest > 0.5], initial=-np.inf)
        doubted = {curves.ended[row].trial for row in np.flatnonzero(curves.is_doubted)}
        for suspect in found:
            record, gap = runs.history.records[suspect.trial_id], suspect.score - suspect.expected
            count = min(curves.rungs.passing(record, 0), len(record.steps))
            step, score = None, record.final(runs.measures, self._place)
            others, is_poor = len(runs.by_config[record.config]) - 1, self._sign * gap < 0
            is_open = others > is_poor or self._sign * suspect.score > best_start
            is_let_off = not is_open if score is None else is_poor
            is_let_off &= suspect.kind not in ("outage", "unreliable_worker")
            if is_let_off or suspect.trial_id not in doubted:
                continue
            if score is None:  # the report behind its reading
                reports = zip(
                    record.steps[:count], record.curve(runs.measures, self._place), strict=False
                )
                step, score = min(reports, key=lambda report: abs(report[1] - suspect.score))
            where = f"by step {record.steps[count - 1]}, " * (suspect.kind != "outage")
            reason = where + suspect.reason
            yield replace(suspect, score=score, expected=score - gap, reason=reason, step=step)

    def _false_ends(self, curves: Curves, found: list[Suspect]) -> Iterator[Suspect]:
        """Without a retest, a poor final score is vouched for by the reports that led up to it.
        Mostly lucky runs reach the end, so the starts say better how far honest runs lie apart."""
        runs, counts = curves.runs, Counter(self._fits[1].log.configs)
        for suspect in found:
            record, gap = runs.history.records[suspect.trial_id], suspect.score - suspect.expected
            score = record.final(runs.measures, self._place)
            is_open = counts[record.config] > 1 or self._sign * gap > 0
            if score is not None and is_open and abs(gap) > curves.widest_gap(self._place):
                yield replace(suspect, score=score, expected=score - gap)

    def _false_reports(self, curves: Curves) -> list[Suspect]:
        """List the worst first. Among equals, a flattering report is the worse one."""
        runs, found = curves.runs, []
        least = max(curves.lead(self._place), WILD * runs.ends[self._place].move)
        trends = {run.trial: run.trends[self._place] for run in runs.ended}
        for number, record in enumerate(runs.history.records):
            reports = record.curve(runs.measures, self._place)
            if len(reports) <= 3 or record.state == "retracted":
                continue
            final = None if (trend := trends.get(number)) is None else self._sign * trend
            first = None
            if runs.keeps_best and not self._place:  # otherwise a first report decides nothing
                signed = np.clip(runs.curve(record, 0), -LARGEST, LARGEST)
                first = instead_of_first(record.steps, signed, runs.ends[0])
                first = first and self._sign * first
            elif (
                final is None
                and not self._place
                and getattr(record.ending, "report", None) == reports[-1]
            ):
                final = (
                    record.score
                )  # an earlier release stored its trend, and the report beside it
            for place, expected, chance in false_reports(reports, first, final, least):
                step, score = record.steps[place], reports[place]
                side = "better" if self._sign * (score - expected) > 0 else "worse"
                reason = f"the report at step {step} is far {side} than those around it"
                found.append(Suspect(number, score, expected, chance, reason, step, kind="report"))
        return sorted(found, key=lambda s: (-s.probability, self._sign * (s.expected - s.score)))


class Doubts:
    """Judges every score of a fit, except those from before the objective moved."""

    def __init__(self, fit: Fit) -> None:
        self._fit, log = fit, fit.log
        self._trials, self._names = np.array(log.trials), list(log.worker_names)
        self._values, self._workers = np.array(log.values), np.array(log.workers)
        configs, rows = np.array(log.configs), fit.counted_rows
        counts = np.bincount(configs[rows], minlength=configs.max() + 1)
        self._repeats = counts[configs] - 1
        self._doubt, self._expected, self._excess = np.zeros((3, len(log)))
        self._judge(rows)
        # An outage is no worker's fault.
        self._trust = worker_trust(self._workers, 1 - self._doubt, fit.model.scores.retracted)
        for outage in fit.levels.outages:
            if outage.start >= fit.levels.first_row:
                self._judge_outage(np.array(outage))

    def workers_by_trial(self) -> Iterator[tuple[int, str | None]]:
        pairs = zip(self._trials.tolist(), self._workers, strict=True)
        return ((trial, self._names[worker]) for trial, worker in pairs)

    def trust_in(self, worker: str) -> float:
        number = self._fit.log.worker_names.get(worker, len(self._trust))
        return float(self._trust[number]) if number < len(self._trust) else 1.0

    def suspects(self, sign: float) -> list[Suspect]:
        rows = np.flatnonzero(self._doubt > 0.5)
        probability = np.maximum(np.round(self._doubt, 2), 0.51)
        # Among equals, a flattering score is the worse one: it could have won.
        excess, found = self._excess[rows], []
        for row in rows[np.lexsort((-np.abs(excess), excess < 0, -probability[rows]))].tolist():
            score, expected = sign * float(self._values[row]), sign * float(self._expected[row])
            kind, reason = self._reason(row)
            trial, chance = int(self._trials[row]), float(probability[row])
            found.append(Suspect(trial, score, expected, chance, reason, kind=kind))
        return found

    def _judge(self, rows: Indices) -> None:
        fit, model, scores = self._fit, self._fit.model, self._fit.scores(rows)
        trust, rewards = fit.trust.only(rows), model.warp.rewards(scores.values)
        self._doubt[rows] = 1 - trust.honest
        self._doubt[model.scores.rows[model.is_believed & (model.honest <= 0.5)]] = 0
        # Rewards are bounded and scores are not, so a believed repeat says more.
        believed = np.flatnonzero(trust.honest > 0.5)
        believed = believed[np.argsort(-np.abs(rewards - trust.expected)[believed])]
        typical = model.warp.scores(scores.total(trust.expected) / scores.counts)
        typical[scores.arms[believed]] = scores.values[believed]  # The nearest one stays.
        self._expected[rows] = typical[scores.arms] + fit.levels.at(rows, scores.workers)
        self._excess[rows] = rewards - model.warp.rewards(typical[scores.arms])

    def _judge_outage(self, rows: Indices) -> None:
        """An outage has no sharp ends, so scores there that fit their predictions are let off."""
        model, scores = self._fit.model, self._fit.scores(rows)
        mean, variance = np.array(model.at(scores.points))[:, scores.arms]
        self._excess[rows] = excess = model.warp.rewards(scores.values) - mean
        misfit = -np.expm1(-(excess**2) / (variance + model.noise) / OUTAGE_MISFIT)
        so_far, still_to_come = (np.maximum.accumulate(misfit[::way])[::way] for way in (1, -1))
        self._doubt[rows] = np.minimum(so_far, still_to_come)
        self._expected[rows] = model.warp.scores(mean) + self._fit.levels.at(rows, scores.workers)

    def _reason(self, row: int) -> tuple[SuspectKind, str]:
        for outage in self._fit.levels.outages:
            if row in outage:
                first, last = self._trials[[outage[0], outage[-1]]]
                return (
                    "outage",
                    f"in an outage: trials {first} to {last} do not fit their configurations",
                )
        worker, repeats = self._workers[row], self._repeats[row]
        against = "similar configurations suggest"
        if repeats:
            against = (
                f"the other {f'{repeats} scores' if repeats > 1 else 'score'} of its configuration"
            )
        better = self._values[row] > self._expected[row]
        reason = f"{'better' if better else 'worse'} than {against}"
        if worker != UNNAMED and self._trust[worker] < 0.5:
            return (
                "unreliable_worker",
                f"from unreliable worker {self._names[worker]}, and {reason}",
            )
        if better:
            return "too_good", reason
        return "too_poor", f"unstable run (diverged, crashed or tampered with): {reason}"


def _offset(fit: Fit, worker: str) -> float:
    return fit.offsets.get(fit.log.worker_names.get(worker, -1), 0.0)


def pressed_bounds(space: Space, model: Model, pick: Point) -> list[Caveat]:
    """An idle parameter may end up on a bound too, so the model must show a slope."""
    found = []
    for axis, (name, parameter) in enumerate(space.parameters.items()):
        if not isinstance(parameter, Float | Int) or parameter._levels <= FEW_VALUES:
            continue
        ends = [parameter._position_of(parameter._code_at(end)) for end in (0, 1)]
        log_ratio = model.kernel.log_ratios[[axis]]
        for side, end, inward in zip(SIDES, ends, (1, -1), strict=True):
            there, here = (
                float(warp_input(np.array(max(x, 0)), log_ratio)[0]) for x in (end, pick[axis])
            )
            stride = max(STRIDE, 1 / parameter._levels)
            if pick[axis] == INACTIVE or abs(here - there) > stride / 2:
                continue
            pair = np.array([pick, pick])
            pair[:, axis] = end, unwarp_input(np.array(there + inward * stride), log_ratio)[0]
            if _first_is_better(model, pair):
                found.append(bound_caveat(side, name))
    return found


def _first_is_better(model: Model, pair: Array) -> bool:
    kernel, scaled = model.kernel, model.kernel.scaled(pair)
    cross = -np.diff(kernel.between(scaled, model.scaled), axis=0)
    prior = float(np.diff(np.diff(kernel.between(scaled, scaled), axis=0))[0, 0])
    (lead,), (variance,) = model.process.at(cross, prior)
    return bool(lead > 2 * math.sqrt(variance))
