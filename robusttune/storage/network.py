"""Tells whether a study file is on a network file system."""

from __future__ import annotations

import warnings
from contextlib import suppress
from pathlib import PurePath
from typing import NamedTuple

import psutil

# On these, a lock on a file never leaves the machine that took it.
KINDS_WITH_LOCAL_LOCKS = {
    *("sshfs", "webdav", "davfs", "afs", "vboxsf", "pvfs2"),
    *("s3fs", "gcsfuse", "blobfuse", "blobfuse2", "rclone", "mountpoint-s3"),
}
OPTIONS_FOR_LOCAL_LOCKS = {
    *("nolock", "nolocks", "locallocks", "local_lock=all", "local_lock=posix"),
    *("nobrl", "localflock", "localflocks"),
}
NETWORK_KINDS = KINDS_WITH_LOCAL_LOCKS | {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "9p"),
    *("lustre", "gpfs", "beegfs", "panfs", "wekafs", "gfs2", "ocfs2"),
    *("ceph", "ceph-fuse", "glusterfs", "juicefs"),
}


class Mount(NamedTuple):
    kind: str = ""
    options: str = ""


def check_network(path: PurePath) -> bool:
    """Whether a resolved path is on a network. It warns if other machines see no locks there."""
    if path.drive.startswith("\\\\") and not path.drive.endswith(":"):
        return True  # It is a Windows share, to which a mapped drive also resolves.
    kind, options = _mount_of(path)
    if kind not in NETWORK_KINDS:
        return False
    if kind in KINDS_WITH_LOCAL_LOCKS or OPTIONS_FOR_LOCAL_LOCKS & set(options.split(",")):
        warnings.warn(
            f"{path} is on a network file system ({kind}) whose locks do not reach other "
            "machines. If two machines use it at once, it can be corrupted; share the study "
            "through `robusttune serve` instead.",
            stacklevel=1,  # so that it is shown once for each file
        )
    return True


def _mount_of(path: PurePath) -> Mount:
    """Its kind is empty if the system cannot tell."""
    mounts: dict[str, Mount] = {}
    with suppress(OSError):  # A later mount hides an earlier one.
        for each in psutil.disk_partitions(all=True):
            mounts[each.mountpoint] = Mount(
                kind=each.fstype.removeprefix("fuse."), options=getattr(each, "opts", "")
            )
    return next((mounts[str(p)] for p in (path, *path.parents) if str(p) in mounts), Mount())
