"""A tuner on a server."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any
from urllib.parse import quote, urlencode

from robusttune.common.checks import as_amount, as_cost, as_retests_left, as_step
from robusttune.common.clock import Clock
from robusttune.measures import Limits, Result, as_limits, as_reports, as_result
from robusttune.optimize.ask_tell import Spending, Ticket
from robusttune.optimize.tuner_base import BaseTuner, warned
from robusttune.results import (
    LONGEST_ERROR,
    Recommendation,
    Shift,
    Suspect,
    Trial,
    Worker,
    as_trial_id,
)
from robusttune.service.limits import PAGE
from robusttune.service.transport import Transport
from robusttune.storage.definitions import (
    decode_result,
    decode_space,
    encode_options,
    encode_space,
    encode_value,
)


class RemoteTuner(BaseTuner):
    """See `Tuner` for the methods. With a worker's token, that token fixes the worker's name."""

    _clock: Clock | None = None

    def __init__(
        self,
        transport: Transport,
        name: str,
        space: Mapping[str, Any] | None,
        options: dict[str, Any],
    ) -> None:
        segment = quote(name, safe="") if name.strip(".") else "%2E" * len(name)  # not a folder
        self.name, self._transport, self._path = name, transport, f"studies/{segment}"
        if space is not None:
            self._create(name, space, options)
        elif options:
            raise TypeError(
                f"{', '.join(options)} can be given only with space=, to create a study"
            )
        self._read(transport.get(self._path))

    def _create(self, name: str, space: Mapping[str, Any], options: dict[str, Any]) -> Any:
        if callable(options.get("valid")):
            raise TypeError(
                "a function cannot be sent to a server: give valid as text, such as 'a < b'"
            )
        plain = {
            option: encode_value(dict(value) if isinstance(value, Mapping) else value)
            for option, value in options.items()
            if option not in ("limits", "learn_from")
        }
        if given := options.get("learn_from"):
            from robusttune.learning import as_sources  # It loads SciPy, which no worker needs.

            plain |= encode_options({"learn_from": as_sources(given)})
        limits = as_limits(options.get("limits"))
        return self._transport.post(
            "studies", name=name, space=encode_space(space), limits=limits, **plain
        )

    def _read(self, study: dict[str, Any]) -> None:
        self.lease = study["lease"]
        self._direction, self._space = study["direction"], decode_space(study["space"])
        self._edition = study["edition"]

    def adapt(self, space: Mapping[str, Any], fixed: Mapping[str, Any] | None = None) -> None:
        options = {"direction": self._direction, "adapt": fixed or True}
        self._read(self._create(self.name, space, options))

    @property
    def _ask_path(self) -> str:
        return f"{self._path}/ask?edition={self._edition}&{self._time_query}"

    @property
    def _time_query(self) -> str:
        if not (clock := self._clock) or clock.left <= 0:
            return ""
        return urlencode({"timeout": clock.seconds, "seconds_left": max(clock.left, 1e-9)})

    def _set_clock(self, clock: Clock | None) -> None:
        self._clock = clock

    def ask(
        self,
        worker: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        key: str | None = None,
        retests_left: int | None = None,
    ) -> Trial:
        fields = {"worker": worker, "params": _encode(params), "key": key or secrets.token_hex(12)}
        left = as_retests_left(retests_left, params)
        return decode_result(
            Trial, self._transport.post(self._ask_path, retests_left=left, **fields)
        )

    def _ask_with(self, ticket: Ticket) -> Trial | None:
        return self._send_ticket(ticket, self._transport)

    def _opened_by(self, ticket: Ticket) -> int | None:
        # The same key gets the same trial. Whoever pressed Ctrl-C will not sit out an outage.
        trial = self._send_ticket(ticket, self._transport.impatient())
        return trial.id if trial else None

    def _send_ticket(self, ticket: Ticket, transport: Transport) -> Trial | None:
        path = f"{self._ask_path}{'&within_budget=true' * ticket.within_budget}"
        found = transport.post(
            path, worker=ticket.worker, key=ticket.key, retests_left=ticket.retests_left
        )
        return decode_result(Trial, found) if found else None

    def tell(
        self,
        trial: Trial | int,
        score: Result,
        *,
        worker: str | None = None,
        error: str | None = None,
        cost: float | None = None,
        stderr: float | None = None,
    ) -> None:
        score, cost, stderr = as_result(score), as_cost(cost), as_amount(stderr, "stderr")
        if score is None:
            self._transport.post(
                f"{self._of(trial)}/fail",
                worker=worker,
                error=error and error[-LONGEST_ERROR:],
                cost=cost,
            )
        else:
            self._transport.post(
                f"{self._of(trial)}/tell", worker=worker, score=score, cost=cost, stderr=stderr
            )

    def tell_step(
        self, trial: Trial | int, step: float, score: Result, *, worker: str | None = None
    ) -> bool:
        report = {"step": as_step(step), "score": as_result(score), "worker": worker}
        path = f"{self._of(trial)}/report?{self._time_query}"
        verdict = self._transport.send(path, report)
        self._warn_once(verdict.get("warning"))
        return bool(verdict["go_on"])

    def add(
        self,
        params: Mapping[str, Any],
        score: Result,
        worker: str | None = None,
        *,
        key: str | None = None,
        reports: Iterable[tuple[float, float]] = (),
        stopped: bool = False,
        cost: float | None = None,
        stderr: float | None = None,
    ) -> Trial:
        fields = {
            "reports": as_reports(reports) or None,
            "stopped": bool(stopped) or None,
            "cost": as_cost(cost),
            "stderr": as_amount(stderr, "stderr"),
            "params": _encode(params),
            "score": as_result(score),
            "key": key or secrets.token_hex(12),
        }
        return decode_result(
            Trial, self._transport.post(f"{self._path}/trials", worker=worker, **fields)
        )

    def retract(self, trial: Trial | int) -> None:
        self._transport.post(f"{self._of(trial)}/retract")

    def renew(self, trial: Trial | int) -> None:
        self._transport.post(f"{self._of(trial)}/renew")

    def recommend(self) -> Recommendation:
        return warned(decode_result(Recommendation, self._transport.get(f"{self._path}/recommend")))

    def front(self) -> list[Recommendation]:
        found = self._transport.get(f"{self._path}/front")
        return [decode_result(Recommendation, item) for item in found]

    def suspects(self) -> list[Suspect]:
        return [
            decode_result(Suspect, item) for item in self._transport.get(f"{self._path}/suspects")
        ]

    def workers(self) -> dict[str, Worker]:
        found = self._transport.get(f"{self._path}/workers")
        return {name: decode_result(Worker, item) for name, item in found.items()}

    def shifts(self) -> list[Shift]:
        return [decode_result(Shift, item) for item in self._transport.get(f"{self._path}/shifts")]

    def trial(self, trial: Trial | int) -> Trial:
        return decode_result(Trial, self._transport.get(self._of(trial)))

    @property
    def trials(self) -> list[Trial]:
        trials: list[Trial] = []
        while True:
            page = self._transport.get(
                f"{self._path}/trials", start=trials[-1].id + 1 if trials else 0
            )
            trials += [decode_result(Trial, item) for item in page]
            if len(page) < PAGE:
                return trials

    @property
    def running(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.state == "running"]

    def _spending(self) -> Spending:
        study = self._transport.get(self._path)
        return Spending(
            trials=study["n_finished"],
            n_trials=study["n_trials"],
            steps=study["steps_spent"],
            total_steps=study["total_steps"],
            cost=study["cost_spent"],
            total_cost=study["total_cost"],
            usual_cost=study["usual_cost"],
            usual_seconds=study["usual_seconds"],
        )

    @property
    def steps(self) -> int | None:
        steps: int | None = self._transport.get(self._path)["steps"]
        return steps

    @property
    def warmup(self) -> int:
        return int(self._transport.get(self._path)["warmup"])

    @property
    def run_score(self) -> str:
        return str(self._transport.get(self._path)["run_score"])

    @property
    def direction(self) -> Any:
        return copy(self._direction)

    @property
    def limits(self) -> Limits:
        return as_limits(self._transport.get(self._path)["limits"]) or {}

    @property
    def space(self) -> dict[str, Any]:
        return dict(self._space)

    def _page(self) -> str:
        return self._transport.get_page(f"{self._path}/report?live=false")

    def _of(self, trial: Trial | int) -> str:
        return f"{self._path}/trials/{as_trial_id(trial)}"


def _encode(params: Mapping[str, Any] | None) -> dict[str, Any] | None:
    return None if params is None else {name: encode_value(value) for name, value in params.items()}
