"""An instrument has one owner on a computer, whatever their account."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from pyvisa import rname

from labdd._base.errors import InputError


def claim(address: str) -> BaseFileLock:
    """Become the one user of an address, until the lock is released."""
    canonical = address
    with suppress(rname.InvalidResourceName):  # It may be an alias.
        canonical = rname.to_canonical_name(address)
    digest = hashlib.sha256(canonical.lower().encode()).hexdigest()[:16]
    path = shared_folder(sys.platform) / f"labdd-{digest}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{address} is in use by another labdd run or Rig. Stop or close that one first."
        ) from None
    except PermissionError:
        raise InputError(
            f"{address} is locked by {path}, which this account may not open. If no one is using "
            "the instrument, have that file deleted."
        ) from None
    return lock


def shared_folder(platform: str) -> Path:
    """The usual temporary folder follows TMPDIR, and on Windows each account has its own."""
    folder = os.environ.get("PUBLIC", "") if platform == "win32" else "/tmp"
    return Path(folder if os.access(folder, os.W_OK) else tempfile.gettempdir())
