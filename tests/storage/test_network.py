"""A study file on a network file system. Only the system's table of mounts is made up."""

from pathlib import PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import robusttune as rt
from robusttune.storage.network import network_file_system
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE


@pytest.fixture(params=["nfs4", "fuse.sshfs"])
def share(request, tmp_path, monkeypatch):
    share = tmp_path.resolve() / "share"
    (share / "local").mkdir(parents=True)
    kinds = {share: request.param, share / "local": "tmpfs"}
    mounts = [SimpleNamespace(mountpoint=str(path), fstype=kind) for path, kind in kinds.items()]
    real = psutil.disk_partitions(all=True)
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: real + mounts)
    return share


def test_the_warning_names_the_risk_and_the_service(share, tmp_path):
    (tmp_path / "link").symlink_to(share)
    with pytest.warns(UserWarning, match="network file system.*corrupted.*robusttune serve"):
        rt.Tuner(PLANE, "minimize", storage=tmp_path / "link" / "study.db")
    done = robusttune("trials", share / "study.db")
    assert (done.returncode, done.stderr.count("Warning: ")) == (0, 1)


@pytest.mark.filterwarnings("error")
def test_a_local_file_and_a_backup_on_the_share_get_none(share, tmp_path):
    for local in share / "local" / "study.db", tmp_path / "share.db":
        rt.Tuner(PLANE, "minimize", storage=local)
    for _ in range(2):
        assert robusttune("backup", local, share / "copy.db").stderr == ""


@pytest.mark.parametrize(
    ("path", "is_shared"),
    [(r"\\host\share\s.db", True), (r"C:\s.db", False), (r"\\?\C:\s.db", False)],
)
def test_a_windows_share(path, is_shared):
    assert bool(network_file_system(PureWindowsPath(path))) == is_shared
