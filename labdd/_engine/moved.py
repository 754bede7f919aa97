"""Finding the files that a run names, after the run or they have moved."""

from __future__ import annotations

import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from labdd._base.errors import InputError
from labdd._base.typed import exists
from labdd._record.reader import RunReader
from labdd._study.text import read_text

KEPT = "inputs"


def keep_files(directory: Path, files: Iterable[Path]) -> None:
    """Copies, so that the run can be resumed wherever it is taken."""
    for path in filter(os.path.isfile, files):
        (directory / KEPT).mkdir(exist_ok=True)
        with suppress(shutil.SameFileError):
            shutil.copyfile(path, _kept(directory, path))


def _kept(directory: Path, path: Path) -> Path:
    return directory / KEPT / _parts(path)[-1]


def _parts(path: object) -> list[str]:
    """The run may come from another operating system."""
    return re.split(r"[\\/]+", str(path))


class Whereabouts:
    """Where the paths that a run recorded lead today."""

    def __init__(self, run: RunReader) -> None:
        self._directory, study = run.directory.resolve(), run.meta("study")
        began = run.meta("directory")  # Format 1 may lack it.
        self._began = Path(began) if began else self._directory
        self._folder = Path(study["folder"]) if study else self._began
        self._home = None if study and self._folder != self._began else self._directory
        moved = self._began != self._directory if began else not self._folder.is_dir()
        if moved and self._home is None:
            name, text = _parts(study["name"])[-1], study["text"]
            self._home = next((f for f in self._nearby() if _holds(f / name, text)), None)

    def source(self, path: Path) -> Path:
        """Something to read: beside the study if that came along, or where it was, or a copy."""
        for place in (self._taken_along(path), path):
            if place and exists(place):
                return place
        others = (self._from(folder, path) for folder in (self._directory, *self._nearby()))
        for place in (_kept(self._directory, path), *others):
            if exists(place):
                warnings.warn(f"{path} is gone, so {place} is used.", stacklevel=2)
                return place
        return path

    def target(self, path: Path) -> Path:
        """Something to write. A copy of a project never writes into the original."""
        place = self._taken_along(path)
        inside = path.is_relative_to(self._folder) or path.is_relative_to(self._began)
        if place and (inside or exists(place)):
            return place
        return path if exists(path.parent) else self._directory / _parts(path)[-1]

    def _taken_along(self, path: Path) -> Path | None:
        if path.is_relative_to(self._began):
            return self._directory / path.relative_to(self._began)
        return self._home and self._from(self._home, path)

    def _from(self, folder: Path, path: Path) -> Path:
        try:
            return (folder / os.path.relpath(path, self._folder)).resolve()
        except ValueError:  # They were on two drives.
            return path

    def _nearby(self) -> Iterator[Path]:
        """Where the study's folder would be if it had moved with the run, nearest first."""
        parts = _parts(self._folder)
        for above in self._directory.parents:
            for start in range(len(parts), 0, -1):
                yield above.joinpath(*parts[start:])


def _holds(path: Path, text: str) -> bool:
    try:
        return exists(path) and path.is_file() and read_text(path) == text
    except InputError:
        return False
