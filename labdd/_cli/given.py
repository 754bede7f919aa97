"""The sequences that `labdd score` is given, each in the space where it plays."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labdd._arrays import Integers
from labdd._errors import InputError
from labdd._export.reading import exported_cycle
from labdd._sequences.gates import IDLE, Gate, named_gate
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spelling import gate_names, shown, unknown_gate
from labdd._sequences.timing import Timing
from labdd._study.lists import Row, listed, plain_list, spelt_out
from labdd._study.text import MAX_LIST_BYTES, read_text

_TIGHT_SIGNS = r"(?i)(?=.*[xyz]{2})(?=.*-[xyz](?:-|$))(?:-?[xyz]|i)+"


class Part(NamedTuple):
    """Sequences of one space, (n, free). A table's row may be left out if it cannot be played."""

    space: SequenceSpace
    indices: Integers
    optional: bool = False


class Given:
    """A sequence is in the study's space, unless an export or a table gives it a layout."""

    def __init__(self, space: SequenceSpace, timing: Timing | None) -> None:
        self._space, self._timing = space, timing

    def texts(self, texts: Sequence[str]) -> list[Part]:
        return self._rows([Row(0, text, {}) for text in texts])

    def file(self, path: Path) -> list[Part]:
        rows = _netcdf_rows(path)
        text = "" if rows else read_text(path, MAX_LIST_BYTES)
        try:
            if (indices := plain_list(text, self._space)) is not None:
                return [Part(self._space, indices)]
            if cycle := exported_cycle(text, self._space.length):
                return [self._cycle(*cycle)]
            parts = self._rows(rows or listed(text, self._is_sequence))
        except InputError as error:
            joint = "," if str(error).startswith("line ") else ":"
            raise InputError(f"{path}{joint} {error}") from error
        if not parts:
            raise InputError(f"{path} holds no sequences. Write one on each line.")
        return parts

    def _is_sequence(self, text: str) -> bool:
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            return bool(self._row(Row(0, text, {})))
        return False

    def _rows(self, rows: Sequence[Row]) -> list[Part]:
        if len(rows) > 1 and self._space.free > 1 and all(map(_is_one_gate, rows)):
            rows = [Row(rows[0].line, " ".join(row.text for row in rows), {})]  # One slot a line.
        if any(re.fullmatch(_TIGHT_SIGNS, row.text) for row in rows):
            rows = [self._signs_apart(row) for row in rows]
        parts = []
        for row in rows:
            try:
                parts.append(self._row(row))
            except InputError as error:
                raise InputError(f"line {row.line}: {error}" if row.line else error) from error
        return parts

    def _signs_apart(self, row: Row) -> Row:
        """In a list that has XY-X-Y, the hyphens of X-Y-X-Y are signs too."""
        spaced = row.text.upper().replace("-", " -")
        return row._replace(text=spaced) if set(spaced.split()) <= set(self._space.names) else row

    def _row(self, row: Row) -> Part:
        text = row.text if row.cells.get("family") else spelt_out(row.text)
        try:
            return self._sequence(text, row.cells)
        except InputError as error:
            if text == row.text:
                raise
            cause = str(error).replace(shown(text), shown(row.text))
            raise InputError(f"{cause} `labdd baselines` lays out a known family.") from error

    def _sequence(self, text: str, cells: dict[str, Any]) -> Part:
        space = self._space
        if cells.get("phases") and isinstance(cells.get("slot"), float):
            return self._cycle(self._gates(text), cells["slot"])
        if "slots" in cells and "mirror" in cells:  # One of labdd's own tables.
            mirror = str(cells["mirror"]).lower() in ("true", "1", "1.0")
            gates = self._gates(text)
            length = len(gates) * (1 + mirror)
            fits = (length, mirror) == (space.length, space.mirror) and set(gates) <= set(
                space.gates
            )
            if not fits and (cells.get("family") or "slot" in cells):
                return _own_space(gates, mirror, Fraction(space.length, length))._replace(
                    optional=True
                )
            if mirror != space.mirror:
                raise InputError(f"the table has mirror: {mirror}, but the study has not.")
        return Part(space, space.parse(text)[None])

    def _gates(self, text: str) -> list[Gate]:
        ours = {gate.name: gate for gate in self._space.signed_gates}
        names = gate_names(text, None, MAX_LENGTH)
        for number, name in enumerate(names, start=1):
            if "G" in name and name not in ours:
                raise unknown_gate(number, name, text, self._space.names)
        return [ours.get(name) or named_gate(name) for name in names]

    def _cycle(self, played: Sequence[Gate], slot: float) -> Part:
        """A whole cycle takes as long as the study's."""
        space, timing = self._space, self._timing
        gates = [next((g for g in space.signed_gates if _same(g, gate)), gate) for gate in played]
        if (indices := _free_part(gates, space, timing)) is not None:
            part = Part(space, np.array([indices]))
        else:
            part = _own_space(gates, False, Fraction(space.length, len(gates)))
        if timing and timing.in_seconds and abs(timing.slot_of(part.space) / slot - 1) > 1e-9:
            warnings.warn(
                f"The export has slots of {slot * 1e9:.6g} ns. To fill the study's cycle, they "
                f"are played as {timing.slot_of(part.space) * 1e9:.6g} ns.",
                stacklevel=1,
            )
        return part


def _same(a: Gate, b: Gate) -> bool:
    return max(abs(x - y) for x, y in zip(a.axis, b.axis, strict=True)) < 1e-7


def _is_one_gate(row: Row) -> bool:
    with suppress(InputError):
        return len(row.text) < 30 and len(gate_names(row.text, (), MAX_LENGTH)) == 1
    return False


def _own_space(gates: Sequence[Gate], mirror: bool, stretch: Fraction) -> Part:
    used = sorted(set(gates), key=lambda gate: gate.name)
    space = SequenceSpace(used, len(gates) * (1 + mirror), mirror, stretch=stretch)
    return Part(space, np.array([[used.index(gate) for gate in gates]]))


def _free_part(
    played: Sequence[Gate], space: SequenceSpace, timing: Timing | None
) -> list[int] | None:
    """The sequence of the space that plays this cycle, if there is one."""
    half = list(played[: space.free])
    if list(played) != half + [-gate for gate in half[::-1] if space.mirror]:
        return None
    if len(half) < space.free:
        return None
    # A Z that is a frame change shows as an idle slot, after which the pulses are negated.
    framed = timing is not None and timing.z == "frame"
    paths: dict[bool, list[int]] = {False: []}
    for gate in half:
        ways: dict[bool, list[int]] = {}
        for turned, path in paths.items():
            for index, option in enumerate(space.gates):
                turns = framed and option.along_z
                if gate == (IDLE if turns else -option if turned else option):
                    ways.setdefault(turned ^ turns, [*path, index])
        paths = ways
    return next(iter(paths.values()), None)


def _netcdf_rows(path: Path) -> list[Row]:
    try:
        with path.open("rb") as file:
            if not re.match(b"\x89HDF", file.read(4)):
                return []
    except OSError:
        return []  # Reading it as text says why.
    import xarray

    try:
        with xarray.open_dataset(path, engine="h5netcdf") as data:
            table: Any = data.to_dataframe()
            return [
                Row(number, cells["sequence"], cells)
                for number, cells in enumerate(table.to_dict("records"), start=1)
            ]
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is not a netcdf export of labdd's: {error}.") from error
