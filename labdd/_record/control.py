"""Who owns a run directory, and the requests that other processes leave for it."""

from __future__ import annotations

import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

import filelock
import psutil

from labdd._base.errors import InputError

Request = Literal["pause", "stop"]
_OWNER = "owner.json"
_SILENCE = 900.0  # Seconds after which a run on another computer counts as dead.


@contextmanager
def owning(directory: Path) -> Iterator[None]:
    """Be the only writer. The system frees the lock when the process dies."""
    lock = filelock.FileLock(directory / "run.lock")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"{directory} is in use by another run. Choose another directory, "
            f"or end that run with `labdd stop {directory}`."
        ) from None
    except OSError as error:
        raise InputError(f"{directory} cannot hold a run: {error.strerror}.") from error
    try:
        withdraw(directory, "pause")
        withdraw(directory, "stop")
        process = [socket.gethostname(), os.getpid(), psutil.Process().create_time()]
        place = [str(directory.resolve()), directory.stat().st_ino]
        (directory / _OWNER).write_text(json.dumps(process + place))
        yield
    finally:
        try:
            _disown(directory / _OWNER)
        finally:
            lock.release()


def _disown(path: Path) -> None:
    try:
        # Removing a file works even on a full disk, where the state cannot be written.
        path.unlink(missing_ok=True)
    except PermissionError:
        # Windows cannot remove a file that a watcher has open. An empty one names no owner.
        with suppress(OSError):
            path.write_text("")


def owner(directory: Path) -> tuple[str, int, float] | None:
    """The computer, process and start time of what runs here, or ran here until it was killed."""
    try:
        host, pid, created, *place = json.loads((directory / _OWNER).read_text())
        # A copy holds its original's file. Another computer knows the folder by another path.
        if place and not (
            directory.samefile(place[0])
            if host == socket.gethostname()
            else directory.stat().st_ino == place[-1]
        ):
            return None
    except (OSError, TypeError, ValueError):
        return None
    return host, pid, created


def heartbeat(directory: Path) -> None:
    (directory / _OWNER).touch()


def alive(directory: Path) -> bool:
    """Whether a process is running the run. Trying its lock instead could disturb a start."""
    if (found := owner(directory)) is None:
        return False
    host, pid, created = found
    try:
        if host != socket.gethostname():
            return time.time() - (directory / _OWNER).stat().st_mtime < _SILENCE
        process = psutil.Process(pid)
        same = abs(process.create_time() - created) < 5  # Process ids are reused.
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        return True
    except (OSError, TypeError, ValueError, psutil.NoSuchProcess):
        return False


def request(directory: Path, what: Request) -> None:
    (directory / f"{what}.request").touch()


def withdraw(directory: Path, what: Request) -> None:
    (directory / f"{what}.request").unlink(missing_ok=True)


def requested(directory: Path, what: Request) -> bool:
    return (directory / f"{what}.request").exists()
