"""Wherever Ctrl-C lands in `optimize`, no trial is left running and the study goes on."""

import itertools
import signal
import sqlite3
import sys
from contextlib import closing

import httpx
import pytest

import robusttune as rt
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.studies import LINE, bowl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOOKKEEPING = "robusttune.tuner", "robusttune.optimize.loop", "robusttune.storage.history"
BOOKKEEPING += "robusttune.storage.journal", "robusttune.local.recorder"
BOOKKEEPING += "robusttune.local.asking", "robusttune.local.telling"


def interrupt_at(place):
    """A tracer that raises at the start of the `place`-th function that keeps the study's books."""
    calls = itertools.count()

    def trace(frame, event, argument):
        name = frame.f_code.co_name
        counts = frame.f_globals["__name__"] in BOOKKEEPING and not name.startswith("<")
        if name == "_wind_up":  # The run is over.
            sys.settrace(None)
        elif counts and next(calls) == place:
            raise KeyboardInterrupt

    return trace


@pytest.mark.parametrize("is_stored", [True, False])
def test_at_any_call_of_the_bookkeeping(is_stored, tmp_path):
    seen, tracer = set(), sys.gettrace()
    for place in itertools.count():
        path = tmp_path / f"{place}.db" if is_stored else None
        tuner = rt.Tuner(LINE, "minimize", n_trials=1, seed=0, storage=path)
        sys.settrace(interrupt_at(place))
        try:
            tuner.optimize(bowl)
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(tracer)
        seen.add(tuple(trial.state for trial in tuner.trials))
        assert tuner.running == []
        tuner.optimize(bowl)
        assert tuner.n_finished == tuner.recommend().n_scores == 1
        assert not is_stored or rt.load(path).trials == tuner.trials
    assert seen == {(), ("retracted",), ("complete",)}


def signal_at(place):
    """A tracer that sends Ctrl-C just before the `place`-th `with` block is left."""
    exits = itertools.count()

    def trace(frame, event, argument):
        if frame.f_code.co_name == "__exit__" and next(exits) == place:
            signal.raise_signal(signal.SIGINT)

    return trace


def test_a_signal_just_before_a_lock_is_released_leaves_the_file_free(tmp_path):
    path, tracer = tmp_path / "study.db", sys.gettrace()
    tuner = rt.Tuner(LINE, "minimize", storage=path)
    for place in itertools.count():
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            sys.settrace(signal_at(place))
            tuner.add({"x": 0.5}, 1.0)
            break
        except KeyboardInterrupt:  # The traceback lives on here, as it does in a notebook.
            with closing(sqlite3.connect(path, timeout=0)) as other:
                other.execute("BEGIN IMMEDIATE")
            assert rt.load(path).trials == tuner.trials
        finally:
            sys.settrace(tracer)
            assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert place > 3


@pytest.mark.parametrize("options", [{}, {"n_trials": 3}])
def test_while_a_servers_answer_is_on_its_way(options, tmp_path, monkeypatch):
    send, asks = httpx.Client.request, itertools.count()

    def interrupted(client, method, path, **request):
        response = send(client, method, path, **request)
        if "/ask" in path and next(asks) == 1:
            raise KeyboardInterrupt
        return response

    with Server(tmp_path / "studies.db") as server:
        remote = rt.connect(server.url, token=ADMIN, space=LINE, direction="minimize", n_trials=2)
        monkeypatch.setattr(httpx.Client, "request", interrupted)
        with pytest.raises(KeyboardInterrupt):
            remote.optimize(bowl, **options)
        assert [trial.state for trial in remote.trials] == ["complete", "retracted"]
