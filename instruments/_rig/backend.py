"""The figure of merit around a `Rig`."""

from __future__ import annotations

import json
import os
import secrets
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from qcodes.instrument import InstrumentBase
from qcodes.station import Station
from qcodes.utils import NumpyJSONEncoder

from labdd._arrays import Complexes, Floats
from labdd._errors import BackendError, InputError
from labdd._merit import Batch, FigureOfMerit, Scores
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._experiment.diagnosis import diagnose
from .._experiment.experiment import PART, Experiment, require_shots, shot_cost
from .._experiment.tomography import SURVIVAL
from .._faults import in_section
from .._samples.render import Renderer
from .._samples.setup import Setup
from .._station.connector import Connector
from .instrument import Rig, validated

_BATCH_TIME = 10.0
_PICTURED = 2**20


class RigBackend(FigureOfMerit):
    """Scores sequences by their process infidelity on a real qubit.

    `source` is a `Rig`, a QCoDeS `Station` or the path of a Station file. With a station, `awg`
    and `readout` are names in it (or objects, as for a `Rig`), and the other keywords are a
    study's `backend` keys. `close` parks the AWG, and closes only what was opened here.
    """

    label = "process infidelity"
    takes_cycles = takes_shots = measures_process = True
    batch_size = PART

    def __init__(
        self,
        source: Rig | Station | str | os.PathLike[str],
        *,
        awg: object = "awg",
        readout: object = "readout",
        **keys: Any,
    ) -> None:
        if isinstance(source, Rig):
            if keys:
                raise InputError(f"{', '.join(keys)}: a Rig has its own settings. Set them there.")
            keys = {key: source.parameters[key]() for key in Setup.model_fields}
        self._source = source if isinstance(source, Rig | Station) else Path(source).resolve()
        self._roles = {"awg": awg, "readout": readout}
        self._setup = validated(keys)
        self.timing: Timing = self._setup.timing()
        self._virtual: Mapping[str, str] = {}
        self._section = ""
        self._pace = 0.0
        self._cleanup = ExitStack()
        self._rig: Rig | None = None
        self._own: Renderer | None = None

    def open(self, space: SequenceSpace) -> None:
        with in_section(self._section):
            self._setup.require_playable(space)
            self._setup.amplitudes()
            if self._rig is None:
                self._rig = self._connect()
            self._own = self._experiment.renderer(space)
        self.timing = self._experiment.setup.timing()

    def close(self) -> None:
        self._rig = self._own = None
        self._cleanup.close()

    def park(self) -> None:
        if self._rig is not None:
            self._rig.park()

    def plays(self, space: SequenceSpace) -> bool:
        try:
            self._setup.require_playable(space)
            if self._own is None:
                return True
            duty = self._experiment.renderer(space).duty
        except InputError:
            return False
        return duty <= max(self._own.duty, self._setup.max_duty_cycle)

    def shot_cost(self, sequences: int, shots: int) -> int:
        return shot_cost(sequences, shots)

    def check(self, batch: Batch) -> list[str]:
        with in_section(self._section):
            experiment = self._experiment
            start, before = time.monotonic(), experiment.taken
            findings = diagnose(experiment, batch)
        self._pace = (time.monotonic() - start) / (experiment.taken - before)
        # From the nominal time alone, so that a resumed run splits its batches as before.
        self.batch_size = int(np.clip(PART * _BATCH_TIME / self._seconds(batch, PART), 1, PART))
        return findings

    def evaluate(self, batch: Batch) -> Scores:
        with in_section(self._section):
            return self._experiment.infidelity(batch)

    def process_matrix(self, batch: Batch) -> Complexes:
        with in_section(self._section):
            return self._experiment.process_matrix(batch)

    def duration(self, batch: Batch) -> float:
        return self._seconds(batch, len(batch), self._pace)

    def waveforms(self, batch: Batch) -> tuple[float, dict[str, Floats]]:
        """From the preparation to just after the readout starts, cut short if that is long."""
        with in_section(self._section):
            (shot,) = self._experiment.shots(batch, batch.indices[0], SURVIVAL[:1])
        pieces, size = [], 0
        for waveform, repeats in shot:
            for _ in range(repeats):
                if size < _PICTURED:
                    pieces.append(np.vstack([waveform.volts, waveform.marker]))
                    size += len(waveform)
        samples = np.concatenate(pieces, axis=1)[:, :_PICTURED]
        start = int(samples.any(axis=0).argmax())
        rise = int(samples[-1].argmax()) or samples.shape[1]
        margin = max((rise - start) // 20, 1)
        lines = [*"IQZ"[: len(samples) - 1], "marker"]
        shown = samples[:, max(start - margin, 0) : rise + margin]
        return 1 / self._setup.sample_rate, dict(zip(lines, shown, strict=True))

    def snapshot(self) -> dict[str, Any]:
        """What is known already. Nothing is asked of the instruments."""
        if self._rig is None:
            return {"setup": self._setup.model_dump()}
        acquisition = self._rig._acquisition
        found: dict[str, Any] = {"setup": self._experiment.setup.model_dump()}
        for role, adapter in (("awg", acquisition.player), ("readout", acquisition.readout)):
            driver = getattr(adapter, "driver", adapter)
            found[role] = {"class": type(driver).__name__}
            if isinstance(driver, InstrumentBase):
                found[role] |= _known(driver)
        return dict(json.loads(json.dumps(found, cls=NumpyJSONEncoder)))

    @property
    def _experiment(self) -> Experiment:
        if self._rig is None:
            raise BackendError("The rig is not connected. Call open(space) first.")
        return self._rig._experiment()

    def _seconds(self, batch: Batch, sequences: int, pace: float = 0.0) -> float:
        """`pace` is what a shot with no cycles has been taking, upload and readout included."""
        setup, shots = self._setup, require_shots(batch)
        each = max(setup.readout_delay + setup.readout_time + setup.reset_time, pace)
        cycles = len(SURVIVAL) * sequences * shots * batch.cycles
        return cycles * self.timing.cycle(batch.space) + shot_cost(sequences, shots) * each

    def _connect(self) -> Rig:
        if isinstance(self._source, Rig):
            rig = self._source
            self._cleanup.callback(setattr, rig._acquisition, "note", rig._acquisition.note)
            self._cleanup.callback(rig.park)
        else:
            connector = Connector(self._source, self._cleanup, self._setup.retries, self.note)
            found = connector.find(self._roles, self._virtual)
            name = f"labdd_rig_{secrets.token_hex(3)}"
            rig = Rig(name, found["awg"], found["readout"], **dict(self._setup))
            self._cleanup.callback(rig.close)
        rig._acquisition.note = self.note
        return rig


def _known(instrument: InstrumentBase) -> dict[str, Any]:
    """The plain values that a driver has cached."""
    values = {
        name: parameter.cache.get(get_if_invalid=False)
        for name, parameter in instrument.parameters.items()
        if parameter.cache.valid and parameter.snapshot_value
    }
    known = {k: v for k, v in values.items() if isinstance(v, str | int | float | dict)}
    parts = {name: _known(module) for name, module in instrument.instrument_modules.items()}
    return known | {name: part for name, part in parts.items() if part}
