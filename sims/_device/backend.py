"""A realistic qubit: relaxation, frequency noise, nuclei, a flawed drive and readout, and drift."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from labdd._backend.merit import Batch, Scores
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import InputError
from labdd._sequences.gates import PAULIS
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd._study.settings import validated
from labdd._study.values import format_time

from .._simulator import Simulator
from .._tomography import chi_matrix, sampled_chi, sampled_infidelity
from .average import Average
from .channel import Channel
from .keys import DeviceQubit
from .line import Line
from .noise import Ensemble, Noise
from .presets import preset_keys
from .products import driven, numbered, products
from .slots import Slots

# The size of the ensemble where the drive has a spread.
_EXACT_MEMBERS, _LEAST_MEMBERS, _MEMBERS_A_SHOT = 2**13, 2**9, 5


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
            preset = preset_keys(qubit.preset, qubit.seed)
            slot = preset.get("slot") if timing is None else timing
            if slot is None:
                raise InputError("A device with no preset has no slot. Give one, in seconds.")
            timing = Timing(slot, preset.get("width", slot), z=preset.get("z", "channel"))
        if not (timing.slot > 0 and timing.width > 0 and timing.in_seconds):
            raise InputError(f"The timing is {timing}. Use positive times, in seconds.")
        self.timing = timing
        self._keys = qubit.stated()
        self.fingerprint = hashlib.sha256(
            json.dumps(self._keys, sort_keys=True).encode()
        ).hexdigest()[:16]
        self._noise, self._readout = Noise(qubit), qubit.readout_error
        self._line, self._min_spacing = Line(qubit), qubit.min_spacing
        self._overhead = qubit.shot_overhead
        self._slots = lru_cache(maxsize=1024)(partial(Slots, timing, line=self._line))
        self._tables = lru_cache(maxsize=4)(self._tabulate)

    def snapshot(self) -> dict[str, Any]:
        return dict(self._keys) | super().snapshot()

    def duration(self, batch: Batch) -> float | None:
        """The seconds that the shots would take on a real qubit."""
        if self._real or batch.shots is None:
            return super().duration(batch)
        shot = self.timing.cycle(batch.space) * batch.cycles + self._overhead
        return self.shot_cost(len(batch), batch.shots) * shot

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

    def _obstacle(self, space: SequenceSpace) -> str | None:
        slot = self.timing.slot_of(space)
        # The two halves of a composite Z touch.
        touch = self.timing.z == "composite" and any(gate.along_z for gate in space.gates)
        spacing = min(self.timing.width, slot / 2) if touch else slot
        if spacing < self._min_spacing * (1 - 1e-9):
            return (
                f"Pulses would be {format_time(spacing)} apart, but min_spacing is "
                f"{format_time(self._min_spacing)}. "
                + ("Use gates with no Z." if touch else "Use a longer slot.")
            )
        if self._line.switched and (odd := [g.name for g in space.gates if (g.phase or 0) % 90]):
            return f"With path_errors there is no path for {', '.join(odd)}. Use X, Y, -X and -Y."
        return super()._obstacle(space)

    def _transfer(self, batch: Batch) -> Floats:
        """Each sequence's channel, with its leftover rotation undone."""
        space = batch.space
        self.open(space)
        slots, played = self._slots(space), self.timing.slots(space, batch.indices)
        kinds = slots.kinds(played, min(slots.opening + 1, batch.cycles))
        distinct, rows = numbered(kinds, slots.count)
        detuning, ensemble = self._noise.detuning(batch.shots_before), self._ensemble(batch)
        table, average = self._tables(space, batch.cycles, detuning, ensemble, tuple(distinct))
        transfer = np.concatenate([average(c) for c in products(table, rows)])
        transfer[:, 1:] *= self._line.shrinking(slots.angle(played) * batch.cycles)[:, None, None]
        if space.mirror:
            return transfer
        leftover = self.timing.leftover(space, batch.indices, batch.cycles)[:, None]
        undone = leftover.conj().swapaxes(2, 3) @ PAULIS @ leftover
        return np.asarray(np.einsum("iab,kjba->kij", PAULIS, undone).real / 2 @ transfer)

    def _ensemble(self, batch: Batch) -> Ensemble:
        if self._noise.on_grid:
            return self._noise.grid(self.timing.cycle(batch.space) * batch.cycles)
        if batch.shots is None:
            return self._noise.spiral(_EXACT_MEMBERS)
        # Each batch draws its own members: enough to hide in the shot noise, and with no bias.
        members = min(max(_MEMBERS_A_SHOT * batch.shots, _LEAST_MEMBERS), _EXACT_MEMBERS)
        radial, angular = np.random.default_rng([batch.seed, 1]).random(2)
        return self._noise.spiral(members, (radial, angular))

    def _tabulate(
        self,
        space: SequenceSpace,
        cycles: int,
        detuning: float,
        ensemble: Ensemble,
        kinds: tuple[int, ...],
    ) -> tuple[Channel, Average]:
        """Each kind of slot, for the members that the average needs."""
        slots, noise = self._slots(space), self._noise
        average = Average(noise, self.timing.cycle(space), cycles, ensemble, slots.opening)
        steps = partial(noise.steps, detuning=detuning, ensemble=average.ensemble)
        drive = slots.drive(np.array(kinds))
        return driven(steps, drive, noise.step_bytes(average.ensemble)), average
