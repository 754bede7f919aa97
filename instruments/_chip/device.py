"""What a backend's target says about the qubits of a run: pulses, grid and neighbours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from types import SimpleNamespace
from typing import Any

from labdd._base.errors import InputError
from labdd._study.settings import SettingError

from .._padding.native import PiPulse, pi_pulse, tick_of
from .._qiskit.health import why_dead
from .._qiskit.identity import coupled_pairs
from .._qiskit.qubit import NativeQubit


class Device:
    """Times are in ticks. `slot` holds any qubit's π or π/2 pulse, and keeps to the `grid`."""

    def __init__(self, backend: Any, qubits: Sequence[int] | None) -> None:
        target = backend.target
        self.target, self.size, self.tick = target, target.num_qubits, tick_of(target)
        self.qubits = tuple(range(self.size) if qubits is None else qubits)
        if beyond := [qubit for qubit in self.qubits if qubit >= self.size]:
            raise SettingError(
                "qubits", f"has {beyond[0]}, but the device has the qubits 0 to {self.size - 1}."
            )
        self.native: dict[int, NativeQubit] = {}
        self.pulses: dict[int, PiPulse] = {}
        # Some backends parse their whole calibration each time that they are asked for it.
        once = SimpleNamespace(target=target, properties=cache(lambda: backend.properties()))
        self.unusable = {q: why for q in self.qubits if (why := why_dead(once, q) or self._take(q))}
        if not self.native:
            qubit, why = next(iter(self.unusable.items()))
            raise SettingError("qubits", f"has none that works. Qubit {qubit}: {why}.")
        self.grid = math.lcm(*(native.grid for native in self.native.values()))
        longest = max(max(self.pulses[q].width, self.native[q].quarter) for q in self.native)
        self.slot = math.ceil(longest / self.grid) * self.grid
        # A target whose gate any pair may play names no pairs, and then any may share ZZ.
        self.edges = coupled_pairs(target) or list(combinations(sorted(self.qubits), 2))

    def ticks(self, seconds: float) -> int:
        return round(seconds / self.tick / self.grid) * self.grid

    def coupling(self) -> tuple[tuple[int, int], ...]:
        return self._among(set(self.edges))

    def near(self) -> tuple[tuple[int, int], ...]:
        """Two qubits of the run may share a neighbour that is not in it."""
        around: dict[int, set[int]] = {}
        for a, b in self.edges:
            around.setdefault(a, set()).add(b)
            around.setdefault(b, set()).add(a)
        shared = {pair for near in around.values() for pair in combinations(sorted(near), 2)}
        return self._among(shared | set(self.edges))

    def _among(self, pairs: set[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
        wanted = set(self.qubits)
        return tuple(sorted(pair for pair in pairs if wanted.issuperset(pair)))

    def _take(self, qubit: int) -> str | None:
        """Learn the qubit's pulses, or say why it cannot be measured."""
        if (pulse := pi_pulse(self.target, qubit)) is None:
            return "the target gives it no delay, or no π pulse with a duration"
        try:
            native = NativeQubit.of(self.target, qubit, exact=True)
        except InputError as error:
            return str(error).rstrip(".")
        self.native[qubit], self.pulses[qubit] = native, pulse
        return None
