"""Warns of a study file on a network file system, where SQLite's log and locks are not safe."""

from __future__ import annotations

import warnings
from contextlib import suppress
from pathlib import PurePath

import psutil

NETWORK_FILE_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "afpfs", "webdav", "davfs", "sshfs", "9p"),
    *("lustre", "gpfs", "beegfs", "panfs", "wekafs", "pvfs2", "gfs2", "ocfs2", "vboxsf"),
    *("ceph", "ceph-fuse", "glusterfs", "juicefs", "s3fs", "gcsfuse", "blobfuse", "blobfuse2"),
    *("rclone", "mountpoint-s3"),
}


def warn_if_on_network(path: PurePath) -> None:
    if kind := network_file_system(path):
        warnings.warn(
            f"{path} is on a network file system ({kind}). SQLite's locks and log are not safe "
            "there: scores can be lost and the file corrupted, above all if two machines open "
            "it. Keep it on a local disk, and share the study through the service: "
            "`robusttune serve`.",
            stacklevel=1,  # so that it is shown once for each file
        )


def network_file_system(path: PurePath) -> str | None:
    """Its kind, for a resolved path. None if it is local, or the system cannot tell."""
    if path.drive.startswith("\\\\") and not path.drive.endswith(":"):
        return "a Windows share"  # a mapped drive resolves to one
    kinds: dict[str, str] = {}
    with suppress(OSError):  # a later mount hides an earlier one
        kinds = {mount.mountpoint: mount.fstype for mount in psutil.disk_partitions(all=True)}
    kind = next((kinds[str(part)] for part in (path, *path.parents) if str(part) in kinds), "")
    return kind if kind.removeprefix("fuse.") in NETWORK_FILE_SYSTEMS else None
