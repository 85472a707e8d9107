"""Opens trials, each with a lease and, for `optimize`, with a place in the budget."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from robusttune.engine.findings import nothing_to
from robusttune.engine.opening import Proposal
from robusttune.engine.study import Study
from robusttune.local.recorder import Recorder
from robusttune.optimize.ask_tell import Spending, Ticket
from robusttune.results import Trial
from robusttune.storage.events import Asked, Expired
from robusttune.storage.history import AS_GIVEN


def open_trial(
    recorder: Recorder,
    *,
    lease: float,
    worker: str | None,
    retests_left: int | None,
    params: Mapping[str, Any] | None = None,
    key: str | None = None,
    ticket: Ticket | None = None,
) -> Trial | None:
    """Return None if the `ticket` wants a place in the budget, and no place is left."""
    claims_place = bool(ticket and ticket.within_budget)
    study = recorder.in_known_space()
    history, edition = study.history, study.history.edition
    is_baseline = study.is_outside_baseline(params)
    fixed = None if params is None or is_baseline else study.settings.space.some_codes_of(params)
    if key in history.keys:
        return study.trial(history.keys[key])
    _expire_overdue(recorder)
    if claims_place and _budget_is_claimed(recorder):
        return None
    if retests_left and not study.has_score:
        raise ValueError(nothing_to("confirm", study))

    def propose() -> Proposal:
        if retests_left:
            return study.propose_retest(retests_left)
        return Proposal(AS_GIVEN) if is_baseline else study.propose(worker, fixed)

    # The slow part comes before the file is locked, so that other writers go on.
    drafted_at, proposal = len(history.records), propose()
    with recorder.exclusive():
        if key in recorder.in_known_space(edition).history.keys:
            return study.trial(history.keys[key])
        if claims_place and _budget_is_claimed(recorder):
            return None
        number = len(history.records)
        if number > drafted_at and history.has_begun(proposal.codes, since=drafted_at):
            proposal = propose()
        if claims_place:
            recorder.claims.add(number)
        now = time.time()
        asked = Asked(
            trial=number,
            codes=proposal.codes,
            worker=worker,
            deadline=now + lease,
            pull=proposal.pull,
            key=key,
            time=now,
            role=proposal.role,
        )
        if ticket:
            ticket.asked = asked
        recorder.record(asked)
    return study.trial(number)


def spending(study: Study) -> Spending:
    settings, history = study.settings, study.history
    return Spending(
        trials=history.n_finished,
        n_trials=settings.n_trials,
        steps=history.steps_spent(settings.steps or 0),
        total_steps=settings.total_steps,
        cost=study.budget.cost_spent if settings.total_cost else 0,
        total_cost=settings.total_cost,
        usual_cost=study.budget.usual_cost,
        usual_seconds=study.budget.usual_seconds,
    )


def _budget_is_claimed(recorder: Recorder) -> bool:
    """An open trial that nobody claims was left by a crash, or asked for by hand."""
    study = recorder.current()
    history, spent = study.history, spending(study)
    running = {number: history.records[number].last_step for number in history.deadlines}
    return spent.is_all(running.values()) and spent.is_all(
        [steps for number, steps in running.items() if number in recorder.claims]
    )


def _expire_overdue(recorder: Recorder) -> None:
    now, deadlines = time.time(), recorder.study.history.deadlines
    for number in [number for number, end in deadlines.items() if end < now]:
        with recorder.exclusive():
            if recorder.current().history.deadlines.get(number, now) < now:
                recorder.record(Expired(trial=number))
