"""Limits, fronts and changed spaces over HTTP."""

import pytest

import robusttune as rt
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.studies import PLANE
from tests.fixtures.tradeoffs import BOTH, SMALL, noisy, tuned

pytestmark = pytest.mark.xdist_group("measures")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("measures") / "studies.db") as server:
        yield server


def create(server, name, **options):
    options = {"space": PLANE, "direction": BOTH, "seed": 0} | options
    return rt.connect(server.url, name, ADMIN, **options)


def test_a_remote_front_is_the_local_one(server):
    remote = create(server, "same", n_trials=25, limits=SMALL)
    local = tuned(noisy, trials=25, limits=SMALL)
    assert remote.optimize(noisy) == local.front()
    assert [trial.scores for trial in remote.trials] == [trial.scores for trial in local.trials]
    worker = rt.connect(server.url, "same", server.token_for("w"))
    assert (worker.direction, worker.limits, worker.front()) == (BOTH, SMALL, local.front())
    with pytest.raises(ValueError, match=r"front\(\)"):
        worker.recommend()
    assert "The front" in server.call("GET", "/v1/studies/same/report").text


def test_refusals(server):
    tuner = create(server, "refusals", limits=SMALL)
    trial = tuner.ask()
    for score in 0.5, {"loss": 1}, {"loss": 1, "size": "2"}, [1, 2]:
        answer = server.call("POST", "/v1/studies/refusals/trials/0/tell", json={"score": score})
        assert answer.status_code == 422
    with pytest.raises(ValueError, match="lacks 'size'"):
        tuner.tell(trial, {"loss": 1})
    assert (tuner.trials, tuner.front()) == ([trial], [])
    tuner.tell(trial, {"loss": 1, "size": 5, "hours": float("nan")})
    with pytest.raises(ValueError, match=r"nearest is .* size = 5"):
        tuner.front()


def test_a_changed_space_needs_the_admin_and_stops_workers_of_the_old_one(server):
    admin, wider = create(server, "changed"), PLANE | {"z": rt.Ordinal([(1, 2), (3, 4)])}
    worker = rt.connect(server.url, "changed", server.token_for("old"))
    trial = worker.ask()
    with pytest.raises(ValueError, match=r"z is new.*adapt=True"):
        create(server, "changed", space=wider)
    with pytest.raises(PermissionError):
        worker.adapt(wider)
    admin.adapt(wider, {"z": (3, 4)})
    worker.tell(trial, noisy(trial))
    with pytest.raises(ValueError, match="changed elsewhere"):
        worker.ask()
    assert admin.front()[0].params == trial.params | {"z": (3, 4)}
    assert admin.ask().params.keys() == admin.space.keys() == wider.keys()
    assert create(server, "changed", adapt=True).space == PLANE
