"""The answer for an Optuna study in its own terms, for the integration and the readers alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.goals import Goals
from robusttune.from_optuna.transcript import Transcript
from robusttune.from_optuna.trials import violation
from robusttune.results import CONFIRMING_SCORES, InfeasibleError, Recommendation, Suspect
from robusttune.tuner import Tuner

HOW_TO_CONFIRM = "A few retests can confirm this: robusttune_optuna.confirm(study, objective)."


class Replay:
    """A tuner that has been told a study's finished trials.

    `audit` and `view` read Optuna's files through it too, with `goals` that have their names.
    It takes over the tuner of the replay `before`, if the study has merely grown since.
    """

    tuner: Tuner
    trials: list[FrozenTrial]  # by the tuner's id
    _transcript: Transcript
    _can_go_on: bool  # whether a later replay may take the tuner over

    def __init__(
        self, study: Study, *, goals: Goals | None = None, before: Replay | None = None
    ) -> None:
        earlier = before._transcript if before else None
        self._transcript = transcript = Transcript(study, goals=goals, before=earlier)
        self.space, self._can_go_on = transcript.space, True
        if before and earlier and before._can_go_on and transcript.extends(earlier):
            before._can_go_on, known = False, len(earlier.entries)
            self.tuner, self.trials = before.tuner, before.trials
            for entry in transcript.entries[known:]:
                self.tuner.add(**entry)
            self.trials += transcript.trials[known:]
        else:
            self.tuner, self.trials = transcript.told_to(Tuner)
        if transcript.has_implied_scores:
            self._pass_over_pruned()

    def _pass_over_pruned(self) -> None:
        """A configuration that was only ever pruned is evidence, but must not be the answer."""
        while True:
            try:
                members = self.tuner.front()
            except InfeasibleError:
                return
            runs = [member.trial_ids for member in members]
            pruned = [
                run
                for own in runs
                if all(self.trials[run].state == TrialState.PRUNED for run in own)
                for run in own
            ]
            if not pruned:
                return
            self._can_go_on = False  # A later replay must judge them afresh.
            for run in pruned:
                self.tuner.retract(run)

    def front(self) -> list[Recommendation]:
        with self.in_optunas_terms():
            return list(map(self.translated, self.tuner.front()))

    def own_suspects(self, found: Sequence[Suspect]) -> list[Suspect]:
        """From the tuner's. The score that a pruned trial implies was never told."""
        return [
            replace(suspect, trial_id=trial.number)
            for suspect in found
            if (trial := self.trials[suspect.trial_id]).state == TrialState.COMPLETE
            or self.tuner.steps
        ]

    def believed_runs(self) -> list[list[FrozenTrial]]:
        """For each member of the front, the runs that are believed and keep their constraints, or
        those that come closest to that. The one nearest to the estimate is first."""
        suspects = {found.trial_id for found in self.tuner.suspects() if found.step is None}

        def flaws(run: int) -> tuple[bool, bool, bool]:
            trial = self.trials[run]
            return trial.state != TrialState.COMPLETE, run in suspects, bool(violation(trial))

        def believed(member: Recommendation) -> list[FrozenTrial]:
            runs = member.trial_ids
            fewest = min(map(flaws, runs))
            trials = [self.trials[run] for run in runs if flaws(run) == fewest]
            return sorted(trials, key=lambda trial: abs((trial.values or [0])[0] - member.score))

        with self.in_optunas_terms():
            return list(map(believed, self.tuner.front()))

    def to_retest(self, left: int) -> FrozenTrial:
        """The trial to run again, for the first of `left` retests."""
        wanted = self.tuner.ask(retests_left=left).params
        runs = (self.trials[run.id] for run in self.tuner.trials[:-1] if run.params == wanted)
        return max(runs, key=lambda trial: len(trial.params))  # One that failed may lack some.

    def translated(self, found: Recommendation) -> Recommendation:
        own = [self.trials[number] for number in found.trial_ids]
        chosen = [trial for trial in own if trial.state == TrialState.COMPLETE]
        # A pruned retest must not confirm a pick.
        confirmed = found.confirmed and len(chosen) >= min(found.n_scores, CONFIRMING_SCORES)
        return replace(
            found,
            params=dict(own[0].params),
            n_scores=len(chosen),
            confirmed=confirmed,
            advice="" if confirmed else HOW_TO_CONFIRM,
            trial_ids=tuple(trial.number for trial in chosen),
        )

    @contextmanager
    def in_optunas_terms(self) -> Iterator[None]:
        try:
            yield
        except InfeasibleError as error:
            raise InfeasibleError(self.translated(error.nearest), error.misses) from None
