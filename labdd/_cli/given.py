"""The sequences that `labdd score` is given, each with the layout that it came in."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labdd._base.arrays import Integers
from labdd._base.errors import InputError
from labdd._cli.placing import WHOLE_CYCLE, Layout, space_of
from labdd._record.reader import RunReader
from labdd._results.export.reading import ExportedCycle, exported_cycle
from labdd._sequences.families import period
from labdd._sequences.gates import IDLE, Gate, named_gate
from labdd._sequences.names import is_name, lone_family, spelt_out
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spelling import gate_names, shown, unknown_gate
from labdd._sequences.timing import Timing
from labdd._study.lists import Row, listed, plain_list
from labdd._study.text import MAX_LIST_BYTES, read_text
from labdd._study.values import seconds

_BARE_NUMBER = re.compile(
    r"(?:^|(?<=[\s,;|]))-?(\d+(?:\.\d+)?(?:e-?\d+)?)\.?(?=$|[\s,;|])(?! ?[×*]|[ ]?(?:deg|rad|turn))"
)
_TIGHT_SIGNS = r"(?i)(?=.*[xyz]{2})(?=.*-[xyz](?:-|$))(?:-?[xyz]|i)+"


class Part(NamedTuple):
    """Sequences of one layout, (n, free). A table's row may be left out if it cannot be played."""

    layout: Layout
    indices: Integers
    optional: bool = False


Item = Part | str
"""A family that is only named is laid out once the backend is open, and knows what it plays."""


class Given:
    """A sequence is in the study's space, unless an export or a table gives it a layout.

    Where the study has no space, one that brings no layout is a whole cycle.
    """

    def __init__(self, space: SequenceSpace | None, timing: Timing | None) -> None:
        self._space, self._timing = space, timing
        self._known = space.signed_gates if space else ()

    def run(self, run: RunReader, count: int) -> list[Item]:
        """Its best sequences: in the study's space, unless either left the choice to labdd."""
        texts, timing = [top.sequence for top in run.top(count)], run.timing()
        if not texts:
            raise InputError(f"{run.directory} has no candidates at its full storage time yet.")
        if self._space is None or run.meta("plan").get("storage_time"):
            layout = Layout(run.space, timing.slot_of(run.space) if timing else None)
            return [Part(layout, np.array([run.space.parse(text) for text in texts]))]
        theirs = dict(zip(run.space.names, run.space.gates, strict=True))
        if other := [g.name for g in self._space.gates if theirs.get(g.name, g) != g]:
            raise InputError(f"The run's gate {other[0]} has another axis than the study's.")
        return self.texts(texts)

    def texts(self, texts: Sequence[str]) -> list[Item]:
        return self._rows([Row(0, text, {}) for text in texts])

    def file(self, path: Path) -> list[Item]:
        rows, space = _netcdf_rows(path), self._space
        text = "" if rows else read_text(path, MAX_LIST_BYTES)
        try:
            if space and (indices := plain_list(text, space)) is not None:
                return [Part(Layout(space), indices)]
            if cycle := exported_cycle(text, space.length if space else None):
                return [self._cycle(cycle.gates, self._exported_slot(cycle), cycle.cycles)]
            parts = self._rows(rows or listed(text, self._is_sequence))
        except InputError as error:
            joint = "," if str(error).startswith("line ") else ":"
            raise InputError(f"{path}{joint} {error}") from error
        if not parts:
            raise InputError(f"{path} holds no sequences. Write one on each line.")
        return parts

    def _exported_slot(self, cycle: ExportedCycle) -> float | None:
        """Where times have no unit, an export's are nominal, and its pulse gives their scale."""
        if self._timing is None or self._timing.in_seconds:
            return cycle.slot
        return cycle.slot / cycle.width * self._timing.width if cycle.width else None

    def _is_sequence(self, text: str) -> bool:
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            found = self._row(Row(0, text, {}))
            return isinstance(found, str) or found.indices.size > 1 or self._space is not None
        return False

    def _rows(self, rows: Sequence[Row]) -> list[Item]:
        single = self._space is not None and self._space.free == 1
        if len(rows) > 1 and not single and all(map(_is_one_gate, rows)):
            rows = [Row(rows[0].line, " ".join(row.text for row in rows), {})]  # One slot a line.
        if any(re.fullmatch(_TIGHT_SIGNS, _bare(row.text)) for row in rows):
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
        spaced = _bare(row.text).upper().replace("-", " -")
        names = self._space.names if self._space else ("I", "X", "Y", "Z", "-X", "-Y", "-Z")
        return row._replace(text=spaced) if set(spaced.split()) <= set(names) else row

    def _row(self, row: Row) -> Item:
        if row.cells and not row.text.strip(" ;"):
            raise InputError("this row has no sequence. Fill it in, or remove the row.")
        if self._space is None and re.match(r"#(N/A|DIV/0!|NUM!|NULL!)", row.comment):
            raise InputError(f"a spreadsheet left {shown(row.comment)} in place of a gate.")
        if row.cells.get("family"):
            return self._sequence(row.text, row.cells)
        if family := lone_family(row.text):
            if self._space and period(family):
                with suppress(InputError):  # One period may be just the study's free part.
                    return self._sequence(spelt_out(family), row.cells)
            return family
        text = spelt_out(row.text)
        counted = self._space if is_name(row.text) else None
        try:
            found = self._sequence(text, row.cells)
        except InputError as error:
            if counted is None:
                raise InputError(str(error).replace(shown(text), shown(row.text))) from error
            return _own_space(self._gates(text), False, None)  # A cycle of its own.
        if counted and counted.mirror:
            if "CPMG" in row.text.upper():  # Mirrored, it would have twice the pulses.
                return _own_space(self._gates(text), False, None)
            warnings.warn(f"{row.text} fills the free part, and is then mirrored.", stacklevel=1)
        return found

    def _sequence(self, text: str, cells: dict[str, Any]) -> Part:
        space, cells = self._space, cells | _played_as(cells.get("played as", ""))
        slot, cycles = _positive(cells, "slot"), _positive(cells, "cycles")
        if isinstance(cells.get("phases"), list) and cycles:  # A recommendation.
            return self._cycle(self._gates(text), slot, round(cycles))
        if "slots" in cells and "mirror" in cells:  # One of labdd's own tables.
            mirror = str(cells["mirror"]).lower() in ("true", "1", "1.0")
            gates = self._gates(text)
            shape = len(gates) * (1 + mirror), mirror
            fits = space and shape == (space.length, space.mirror) and {*gates} <= {*space.gates}
            if fits and (cells.get("family") or "played" in cells):
                return self._in_space(text, slot)
            if space is None or (not fits and (cells.get("family") or "slot" in cells)):
                return _own_space(gates, mirror, slot)._replace(optional=True)
            if mirror != space.mirror:
                raise InputError(f"the table has mirror: {mirror}, but the study has not.")
            if slot and self._timing and self._timing.in_slots(slot) != 1:
                warnings.warn("The table has another slot. The study's is used.", stacklevel=1)
        if space is None and cells.get("reported"):
            raise InputError(
                "this report does not hold the whole cycle, since a gate has no phase. "
                "Score what `labdd export --format phases` writes."
            )
        return self._in_space(text)

    def _in_space(self, text: str, slot: float | None = None) -> Part:
        if self._space:
            return Part(Layout(self._space, slot), self._space.parse(text)[None])
        gates = self._gates(text)
        # No length gives away a gate that is missing, or a score that passes for a phase.
        if re.search(r"[^\s,;] *[,;\t] *[,;\t]+ *[^\s,;]", text):
            raise InputError(f"{shown(text)} has an empty cell. Write I for an idle slot.")
        lettered = re.search(r"(?i)(?<![a-w])[xyz]", text)
        for number in _BARE_NUMBER.findall(text):
            if lettered or 0 < float(number) < 6.3:
                raise InputError(
                    f"In {shown(text)}, {number} may not be a phase. If it is, write P{number}. "
                    "If it is another column, head the columns, one of them `sequence`."
                )
        warnings.warn(WHOLE_CYCLE, stacklevel=1)
        return _own_space(gates, False, None)

    def _gates(self, text: str) -> list[Gate]:
        ours = {gate.name: gate for gate in self._known}
        names = gate_names(text, None, MAX_LENGTH)
        if not names:
            raise InputError(f"{shown(text)} has no gates.")
        for number, name in enumerate(names, start=1):
            if "G" in name and name not in ours:
                raise unknown_gate(number, name, text, self._space.names if self._space else None)
        return [ours.get(name) or named_gate(name) for name in names]

    def _cycle(self, played: Sequence[Gate], slot: float | None, cycles: int | None) -> Part:
        """A whole cycle, as a sequence of the study's space if it is one."""
        gates = [next((g for g in self._known if _same(g, gate)), gate) for gate in played]
        if self._space and (indices := _free_part(gates, self._space, self._timing)) is not None:
            return Part(Layout(self._space, slot, cycles), np.array([indices]))
        return _own_space(gates, False, slot, cycles)


def _played_as(words: str) -> dict[str, Any]:
    """The layout in the last column that `labdd score` prints."""
    match = re.fullmatch(r"(\d+) (mirrored )?slots(?: of ([^,]+))?(?:, \d+ times)?", str(words))
    if not match:
        return {}
    return {"slots": match[1], "mirror": bool(match[2]), "slot": match[3], "played": words}


def _positive(cells: dict[str, Any], key: str) -> float | None:
    """A count or a time. An export leaves it empty or 0 where the backend has none."""
    cell = cells.get(key) or 0
    with suppress(ValueError, TypeError):
        text = str(cell).replace(",", ".")  # A cell of its own can only have a decimal comma.
        number = float(seconds(text) if text.endswith(("s", "min", "h")) else text)
        if 0 <= number < math.inf:
            return number or None
    if "mirror" in cells or isinstance(cells.get("phases"), list):
        raise InputError(f"its {key} is {cell!r}. Give a positive number.")
    return None  # Someone else's column of that name.


def _bare(text: str) -> str:
    return text.strip(' \t,;"').replace("\N{MINUS SIGN}", "-")


def _same(a: Gate, b: Gate) -> bool:
    return max(abs(x - y) for x, y in zip(a.axis, b.axis, strict=True)) < 1e-7


def _is_one_gate(row: Row) -> bool:
    with suppress(InputError):
        return len(row.text) < 30 and len(gate_names(row.text, (), MAX_LENGTH)) == 1
    return False


def _own_space(
    gates: Sequence[Gate], mirror: bool, slot: float | None, cycles: int | None = None
) -> Part:
    space = space_of(gates, mirror)
    return Part(Layout(space, slot, cycles), np.array([list(map(space.gates.index, gates))]))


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
