"""What the padding takes a chip's noise to be: from its target alone, or from a run on it."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from labdd._record.chip import ChipFindings, Pair

from .._qiskit.identity import coupled_pairs
from .native import PiPulse, pi_pulse, tick_of

# With no run, the noise is that of a typical transmon chip. Guessing too much costs a few pulses
# and guessing too little costs the state, so these are on the high side.
_SPACING = 2e-6  # The best time between pulses of the typical error, for a qubit on its own.
_DETUNING = 15e3  # Hz, constant over a shot.
_MOST_DETUNING = 3  # What a run may multiply that by. A tie can leave it any spacing.
_FIXED_ZZ, _TUNABLE_ZZ = 60e3, 15e3  # Hz. IBM's snapshots have medians near 60 and 4 kHz.
_NEXT_NEIGHBOUR = 0.1  # Their ZZ over that of neighbours. It is this large near a collision.
_TUNABLE_GATE = 150e-9  # Only tunable couplers make a two-qubit gate as fast as this.
_TYPICAL_ERROR = 2e-4
_UNSTATED_ERROR = 5e-5  # What a target's figure leaves out: errors that add up along a train.
_BROKEN = 0.05  # A pulse that costs this much helps no window. IBM marks a dead one with 1.
_TRANSMON_PULSE = 100e-9  # A qubit with longer pulses is taken to be slower in everything.


@dataclass(frozen=True)
class QubitTuning:
    """`cost` is the error that one more pulse adds, and `detuning` its spread in Hz.

    `spacing` stands for the slow noise: it is the time between pulses at which that noise and the
    pulses' cost are least together. `phases` is a cycle in degrees, or None for the known ones.
    """

    pulse: PiPulse
    cost: float
    detuning: float
    spacing: float
    phases: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Tuning:
    """Only `qubits` are padded. `zz` is in Hz, for pairs with the lower qubit first."""

    qubits: dict[int, QubitTuning] = field(default_factory=dict)
    zz: dict[tuple[int, int], float] = field(default_factory=dict)

    def with_qubit(
        self, qubit: int, spacing: float | None, phases: tuple[float, ...] | None
    ) -> Tuning:
        if (known := self.qubits.get(qubit)) is None:
            return self
        spacing = spacing or known.spacing
        # Slow noise that asks for closer pulses is stronger, and so harms shorter windows too.
        stronger = min(max(known.spacing / spacing, 1) ** 1.5, _MOST_DETUNING)
        tuned = replace(known, spacing=spacing, detuning=known.detuning * stronger, phases=phases)
        return Tuning(self.qubits | {qubit: tuned}, self.zz)

    def with_chip(self, findings: ChipFindings) -> Tuning:
        """What was not measured stays as it is."""
        if not findings.tuning_stands:
            return self
        tuned = self
        for row in findings.qubits:
            if not row.left_out:
                tuned = tuned.with_qubit(row.qubit, row.spacing, row.phases)
        bare = {row.qubit for row in findings.qubits if row.bare and not row.left_out}
        measured = {
            (pair.a, pair.b): math.copysign(self._size(pair), pair.zz)
            for pair in findings.pairs
            if math.isfinite(pair.zz + pair.error)
        }
        return Tuning({q: t for q, t in tuned.qubits.items() if q not in bare}, self.zz | measured)

    def _size(self, pair: Pair) -> float:
        """Small angles add up along a circuit, so a weak coupler counts for more than it is."""
        least = min(self.zz.get((pair.a, pair.b), 0), _TUNABLE_ZZ) if pair.coupled else 0
        return max(math.hypot(pair.zz, pair.error), least)


def untuned(target: Any) -> Tuning:
    qubits = {}
    for qubit in range(target.num_qubits or 0):
        tuning = _typical_qubit(target, qubit)
        if tuning is not None and tuning.cost < _BROKEN:
            qubits[qubit] = tuning
    widths = [tuning.pulse.width * tick_of(target) for tuning in qubits.values()]
    zz = _TUNABLE_ZZ if _two_qubit_time(target) < _TUNABLE_GATE else _FIXED_ZZ
    zz /= _slowness(statistics.median(widths or [0]))
    pairs = coupled_pairs(target)
    around: dict[int, list[int]] = {}
    for a, b in pairs:
        around.setdefault(a, []).append(b)
        around.setdefault(b, []).append(a)
    far = (pair for near in around.values() for pair in combinations(sorted(near), 2))
    return Tuning(qubits, dict.fromkeys(far, zz * _NEXT_NEIGHBOUR) | dict.fromkeys(pairs, zz))


def default_spacing(target: Any, qubit: int) -> float:
    """The seconds between a lone qubit's pulses, with no run."""
    tuning = _typical_qubit(target, qubit)
    return _SPACING if tuning is None else tuning.spacing


def _typical_qubit(target: Any, qubit: int) -> QubitTuning | None:
    if (pulse := pi_pulse(target, qubit)) is None:
        return None
    cost = _cost(_TYPICAL_ERROR if pulse.error is None else pulse.error)
    slowness = _slowness(pulse.width * tick_of(target))
    # Slow noise grows as the spacing squared, and the pulses' cost as its inverse.
    dearness = (cost / _cost(_TYPICAL_ERROR)) ** (1 / 3)
    return QubitTuning(pulse, cost, _DETUNING / slowness, _SPACING * slowness * dearness)


def _cost(error: float) -> float:
    """About half of a pulse's stated error is relaxation, which an idle qubit suffers too."""
    return error / 2 + _UNSTATED_ERROR


def _slowness(width: float) -> float:
    return max(width / _TRANSMON_PULSE, 1.0)


def _two_qubit_time(target: Any) -> float:
    durations = [
        stated.duration
        for gate in target.operation_names
        for on, stated in target[gate].items()
        if on and len(on) == 2 and stated and stated.duration
    ]
    return float(statistics.median(durations or [math.inf]))
