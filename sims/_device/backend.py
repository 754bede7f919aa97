"""A realistic qubit: relaxation, frequency noise, pulse and readout errors, and drift."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts1, chebvander

from labdd._arrays import Complexes, Floats
from labdd._errors import InputError
from labdd._merit import Batch, Scores
from labdd._sequences.gates import PAULIS
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._simulator import Simulator
from .._tomography import chi_matrix, sampled_chi, sampled_infidelity
from .keys import PRESETS, DeviceQubit, validated
from .noise import Channel, Noise, power, product

_CHUNK_BYTES = 2**18  # A chunk's channels stay in the cache.
_MAX_ENTRIES = 4_000_000


class Device(Simulator):
    """Scores sequences by their process infidelity on a realistic qubit.

    `qubit` is a preset's name, or the qubit's keys as in a study: `{"t1": "50 us"}`.
    `timing` is the slot in seconds, or a full `Timing`. A preset has one of its own.
    """

    label = "process infidelity"
    takes_cycles = takes_shots = measures_process = True
    batch_size = 1024

    def __init__(
        self, qubit: str | Mapping[str, Any] | DeviceQubit, timing: float | Timing | None = None
    ) -> None:
        if not isinstance(qubit, DeviceQubit):
            qubit = validated(DeviceQubit, {"preset": qubit} if isinstance(qubit, str) else qubit)
        if not isinstance(timing, Timing):
            preset = PRESETS.get(qubit.preset or "", {})
            slot = preset.get("slot") if timing is None else timing
            if slot is None:
                raise InputError("A device with no preset has no slot. Give one, in seconds.")
            timing = Timing(slot, preset.get("width", slot))
        if not (timing.slot > 0 and timing.width > 0 and timing.in_seconds):
            raise InputError(f"The timing is {timing}. Use positive times, in seconds.")
        self.timing = timing
        self._keys = qubit.model_dump(mode="json", include=set(DeviceQubit.model_fields))
        self.fingerprint = hashlib.sha256(
            json.dumps(self._keys, sort_keys=True).encode()
        ).hexdigest()[:16]
        self._noise, self._readout = Noise(qubit), qubit.readout_error
        self._slots = lru_cache(maxsize=4)(self._tabulate)

    def snapshot(self) -> dict[str, Any]:
        return dict(self._keys)

    def evaluate(self, batch: Batch) -> Scores:
        transfer = self._transfer(batch)
        if batch.shots is None:
            # The floor only removes rounding error.
            return Scores(np.maximum(1 - np.einsum("kii->k", transfer) / 4, 0))
        rng = np.random.default_rng(batch.seed)
        return sampled_infidelity(transfer, batch.shots, self._readout, rng)

    def process_matrix(self, batch: Batch) -> Complexes:
        transfer = self._transfer(batch)
        if batch.shots is None:
            return chi_matrix(transfer)
        return sampled_chi(transfer, batch.shots, self._readout, np.random.default_rng(batch.seed))

    def _transfer(self, batch: Batch) -> Floats:
        """Each sequence's channel, with its leftover rotation undone. Nothing here is random."""
        space = batch.space
        self.open(space)
        table, average = self._slots(space, batch.cycles, self._noise.detuning(batch.shots_before))
        slots = self.timing.slots(space, batch.indices)
        transfer = np.empty((len(batch), 4, 4))
        size = max(_CHUNK_BYTES // table[0].nbytes, 1)
        for start in range(0, len(batch), size):
            cycles = product(table[column] for column in slots[start : start + size].T)
            transfer[start : start + size] = average(cycles)
        leftover = self.timing.leftover(space, batch.indices, batch.cycles)[:, None]
        undone = leftover.conj().swapaxes(2, 3) @ PAULIS @ leftover
        return np.asarray(np.einsum("iab,kjba->kij", PAULIS, undone).real / 2 @ transfer)

    def _tabulate(
        self, space: SequenceSpace, cycles: int, detuning: float
    ) -> tuple[Channel, _Average]:
        """Each signed gate's slot, at the detunings that the average needs."""
        average = _Average(self._noise, self.timing.cycle(space), cycles)
        slots = {
            gate: product(
                self._noise.step(rate, time, detuning, average.nodes)
                for time, rate in self.timing.segments(gate, self.timing.slot_of(space))
            )
            for gate in set(space.signed_gates)
        }
        static = np.array([slots[gate].static for gate in space.signed_gates])
        memory = np.array([slots[gate].memory for gate in space.signed_gates])
        return Channel(static, memory), average


class _Average:
    """Repeats cycles that are known at the detunings `nodes`, and averages over the noise.

    Many cycles need a fine grid of detunings. One cycle is smooth in the detuning, so where that
    saves work it is computed at Chebyshev nodes, which fix it to rounding error.
    """

    def __init__(self, noise: Noise, cycle: float, repeats: int) -> None:
        self._cycle, self._repeats, self._margin = cycle, repeats, noise.margin
        self.nodes, self._weights = noise.grid(cycle * repeats)
        reach = float(self.nodes.max())
        count = math.ceil(reach * cycle + 12 * (reach * cycle) ** (1 / 3) + 4)
        self._interpolates = count < min(len(self.nodes), _MAX_ENTRIES / len(self.nodes))
        if self._interpolates:
            points = chebpts1(count)
            fit = np.linalg.inv(chebvander(points, count - 1))
            self._to_grid = chebvander(self.nodes / reach, count - 1) @ fit
            self._to_slopes = chebvander(points, count - 2) @ chebder(fit) / reach
            self.nodes = reach * points

    def __call__(self, cycles: Channel) -> Floats:
        if not self._interpolates:
            return np.asarray(power(cycles, self._repeats).average(self._weights))
        return np.array([self._interpolated(cycles[k]) for k in range(len(cycles.static))])

    def _interpolated(self, cycle: Channel) -> Floats:
        values = cycle.static.reshape(-1, len(self.nodes))
        # A sequence that decouples gathers phase for less than its duration, so it needs only
        # every few points of the grid. The slope bounds that time; the rest is a safety margin.
        slopes = (values @ self._to_slopes.T).reshape(16, -1)
        exposed = 1.25 * math.sqrt((slopes**2).sum(axis=0).max() / 2) * self._repeats + self._cycle
        stride = int((self._cycle * self._repeats + self._margin) / (exposed + 2 * self._margin))
        kept = slice(None, None, max(stride, 1))
        static = (values @ self._to_grid[kept].T).reshape(4, 4, -1)
        whole = power(Channel(static, cycle.memory), self._repeats)
        return np.asarray(whole.average(self._weights[kept]))
