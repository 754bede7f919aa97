"""Writing a report or an export, so that a failure leaves what was there before."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from labdd._base.errors import InputError
from labdd._record.rows import RECORD


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which then becomes `path`."""
    target, remedy = path.resolve(), "Name another file with --out."
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. {remedy}")
    reserved = (RECORD, "qcodes.db", "study.yaml", "owner.json", "run.lock")
    if target.with_name(RECORD).exists() and target.name.lower().startswith(reserved):
        raise InputError(f"{path} belongs to a run, and must not be overwritten. {remedy}")
    draft = target.with_name(f".{os.getpid()}.{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()  # Fail before the work, and not after it.
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. {remedy}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
