"""The space of sequences that a search ranges over, and their spelling as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from labdd._base.arrays import Integers
from labdd._base.errors import InputError
from labdd._base.typed import whole
from labdd._sequences.gates import Gate, GateSet, gate_set, negated
from labdd._sequences.spelling import gate_names, shown, unknown_gate

MAX_LENGTH = 4096


@dataclass(frozen=True, init=False, repr=False)
class SequenceSpace:
    """All sequences of `length` slots over a gate set.

    With `mirror`, only the first half is free: the second is the first reversed and negated.
    `stretch` is the slot in units of the study's slot. It is 1 except for a known family that
    spreads a different number of pulses over the same cycle.
    """

    gates: tuple[Gate, ...]
    length: int
    mirror: bool
    stretch: Fraction

    def __init__(
        self,
        gates: GateSet = "pauli",
        length: int = 32,
        mirror: bool = True,
        *,
        stretch: Fraction | int = 1,
    ) -> None:
        given, length = length, whole(length)
        if not isinstance(length, int) or not 1 <= length <= MAX_LENGTH:
            raise InputError(f"The length is {given!r}. Use a whole number, 1 to {MAX_LENGTH}.")
        if mirror not in (True, False):
            raise InputError(f"The mirror is {mirror!r}. Use True or False.")
        if mirror and length % 2:
            raise InputError(
                f"The length is {length}, but a mirrored sequence has two equal halves. "
                f"Use {length + 1}, or turn the mirror off."
            )
        object.__setattr__(self, "gates", gate_set(gates))
        object.__setattr__(self, "length", int(length))
        object.__setattr__(self, "mirror", bool(mirror))
        object.__setattr__(self, "stretch", Fraction(stretch))

    def __hash__(self) -> int:
        # A search looks spaces up millions of times, and gates and fractions are slow to hash.
        return hash((len(self.gates), self.length, self.mirror, *self.stretch.as_integer_ratio()))

    def __repr__(self) -> str:
        return f"SequenceSpace({list(self.names)}, length={self.length}, mirror={self.mirror})"

    @property
    def free(self) -> int:
        """The number of gates that the search chooses."""
        return self.length // 2 if self.mirror else self.length

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(gate.name for gate in self.gates)

    @cached_property
    def signed_gates(self) -> tuple[Gate, ...]:
        """The gates, then their negations: what `expand` indexes."""
        return (*self.gates, *(-gate for gate in self.gates))

    def expand(self, indices: Integers) -> Integers:
        """Whole cycles (..., length), as indices into `signed_gates`."""
        indices = np.asarray(indices, dtype=np.int64)
        if not self.mirror:
            return indices
        return np.concatenate([indices, indices[..., ::-1] + len(self.gates)], axis=-1)

    def sample(self, count: int, rng: np.random.Generator) -> Integers:
        """Uniformly random sequences, (count, free)."""
        return rng.integers(len(self.gates), size=(whole(count), self.free), dtype=np.uint8)

    def format(self, indices: Iterable[int]) -> str:
        """The free part as text: `XYXZ`, or `X -Y P30` if any gate has a longer name."""
        separator = " " if any(len(name) > 1 for name in self.names) else ""
        if isinstance(indices, np.ndarray) and indices.dtype.kind == "f":
            indices = map(whole, indices)
        return separator.join(self.names[index] for index in indices)

    def parse(self, text: str) -> Integers:
        """Read a free part, or a whole mirrored cycle, as papers and spreadsheets write it."""
        if not isinstance(text, str):
            raise InputError(f"The sequence is {text!r}. Give text, such as 'X Y X Y'.")
        names: Sequence[str] = text.split() if " " in text else text
        if len(names) != self.free or not set(names) <= set(self.names):
            names = gate_names(text, self.names, MAX_LENGTH)
            half = names[: self.free]
            if self.mirror and names[self.free :] == [negated(name) for name in half[::-1]]:
                names = half
        for number, name in enumerate(names, start=1):
            if name not in self.names:
                raise unknown_gate(number, name, text, self.names)
        if len(names) != self.free:
            part = f", the first half of the {self.length} mirrored slots" if self.mirror else ""
            raise InputError(f"{shown(text)} has {len(names)} gates. Give {self.free}{part}.")
        return np.array([self.names.index(name) for name in names], dtype=np.uint8)


def space_to_json(space: SequenceSpace) -> dict[str, Any]:
    """Axes are stored too, so that a run does not depend on how random gates are drawn."""
    return {
        "gates": [[gate.name, list(gate.axis)] for gate in space.gates],
        "length": space.length,
        "mirror": space.mirror,
        "stretch": str(space.stretch),
    }


def space_from_json(data: dict[str, Any]) -> SequenceSpace:
    gates = [Gate(name, (x, y, z)) for name, (x, y, z) in data["gates"]]
    return SequenceSpace(gates, data["length"], data["mirror"], stretch=Fraction(data["stretch"]))
