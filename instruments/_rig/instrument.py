"""The QCoDeS instrument."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any, get_args
from weakref import WeakSet

import numpy as np
from pydantic import ValidationError
from qcodes import validators as vals
from qcodes.instrument import Instrument
from qcodes.parameters import Parameter

from labdd._backend.merit import Batch, NoteKind, Scores
from labdd._base.errors import InputError
from labdd._sequences.gates import gate_set
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spelling import gate_names
from labdd._sequences.timing import Shape, ZMode
from labdd._study.settings import SettingError

from .._experiment.calibration import Discriminator
from .._faults import weakly
from .._samples.acquisition import Acquisition
from .._samples.controller import SampleController
from .._samples.setup import Setup
from .._vendors.values import refusal
from .adapt import adapt

_POSITIVE = vals.Numbers(min_value=1e-15)
_OPTIONAL = vals.Enum(None)
LENDERS: WeakSet[Rig] = WeakSet()
"""The lab's open rigs, whose instruments a run may borrow."""


def _whole(value: Any) -> int | None:
    """A sweep gives floats, which may be off by a rounding error."""
    if value is None:
        return None
    if not math.isfinite(value) or not math.isclose(value, round(value), rel_tol=1e-12):
        raise ValueError(f"{value} is not a whole number.")
    return int(round(value))  # noqa: RUF046  NumPy's own round may give a float.


class _Whole(vals.Numbers):
    def validate(self, value: Any, context: str = "") -> None:
        super().validate(value, context)
        try:
            _whole(value)
        except ValueError as error:
            raise ValueError(f"{error} {context}") from None


_COUNT = _Whole(min_value=1)
_PARAMETERS: dict[str, tuple[str, str, vals.Validator[Any]]] = {
    "slot": ("Slot", "s", _POSITIVE),
    "width": ("π pulse width", "s", _POSITIVE),
    "shape": ("Pulse shape", "", vals.Enum(*get_args(Shape))),
    "drag": ("DRAG coefficient", "s", vals.Numbers()),
    "z": ("How Z is played", "", vals.Enum(*get_args(ZMode))),
    "sample_rate": ("Sample rate", "Hz", _POSITIVE),
    "intermediate_frequency": ("Intermediate frequency", "Hz", vals.Numbers()),
    "amplitude": ("π amplitude", "V", _POSITIVE),
    "amplitude_q": ("π amplitude on Q", "V", vals.Numbers()),
    "amplitude_z": ("π amplitude on Z", "V", vals.Numbers()),
    "tomography_width": ("π/2 pulse width", "s", _POSITIVE),
    "channel_i": ("I channel", "", _COUNT),
    "channel_q": ("Q channel", "", _COUNT),
    "channel_z": ("Z channel", "", _COUNT),
    "marker_channel": ("Channel of the readout marker", "", _COUNT),
    "marker": ("Readout marker", "", _COUNT),
    "readout_delay": ("Readout delay", "s", vals.Numbers(min_value=0)),
    "readout_time": ("Readout time", "s", _POSITIVE),
    "reset_time": ("Reset time", "s", _POSITIVE),
    "discriminator": ("Discriminator", "", vals.Enum(*get_args(Discriminator))),
    "max_amplitude": ("Amplitude limit", "V", _POSITIVE),
    "max_duty_cycle": ("Duty cycle limit", "", vals.Numbers(1e-15, 1)),
    "erase_waveforms": ("Let a load erase the AWG's waveforms", "", vals.Bool()),
    "timeout": ("Timeout", "s", _POSITIVE),
    "retries": ("Retries after a fault", "", _Whole(0, 100)),
}


def validated(keys: dict[str, Any]) -> Setup:
    """The setup, or an `InputError` that names the key."""
    try:
        return Setup(**keys)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            raise cause from None
        found = "missing" if first["type"] == "missing" else repr(first["input"])
        raise SettingError(str(first["loc"][0]), f"is {found}. {cause or first['msg']}") from None


class Rig(Instrument):
    """Plays DD sequences on an AWG, and measures their process infidelity with a readout.

    `awg` is an AWG5208 or AWG5014 driver, or a `Player`. `readout` is an SR86x or 34465A driver,
    a gettable parameter, or a `Readout`. Either may be the name of an open instrument, as in a
    Station file. The other keywords are a study's `backend` keys, and each becomes a parameter.
    Nothing is played before a measurement. `close` parks the AWG and leaves both open.
    """

    def __init__(self, name: str, awg: object, readout: object, **keys: Any) -> None:
        own = {key: keys.pop(key) for key in ("metadata", "label") if key in keys}
        setup = validated(keys)
        super().__init__(name, **own)
        with ExitStack() as cleanup:
            player, shots = adapt("awg", awg, cleanup), adapt("readout", readout, cleanup)
            self._cleanup = cleanup.pop_all()
        self._acquisition = Acquisition(player, shots, weakly(self._log))
        self._latest = SampleController(setup, self._acquisition)
        self._latest.note = lambda kind, message: self._acquisition.note(kind, message)  # type: ignore[method-assign]

        for key, (label, unit, validator) in _PARAMETERS.items():
            self._setting(key, label, validator, getattr(setup, key), unit)
        self.gates = self._setting("gates", "Gate set", _Gates(), "pauli")
        self.mirror = self._setting("mirror", "Mirror", vals.Bool(), True)
        self.sequence = self._setting("sequence", "Sequence", vals.Strings(min_length=1), "XYXY")
        self.cycles = self._setting("cycles", "Cycles", _COUNT, 1)
        self.shots = self._setting("shots", "Shots for each setting", _COUNT, 100)
        self.standard_error: Parameter = self.add_parameter(
            "standard_error", label="Standard error of the last infidelity", set_cmd=False
        )
        self.infidelity: Parameter = self.add_parameter(
            "infidelity",
            label="Process infidelity",
            get_cmd=self._infidelity,
            snapshot_get=False,
            snapshot_value=False,  # Or a snapshot with no earlier value would measure one.
            docstring="Measures `sequence`, and leaves the error in `standard_error`.",
        )
        LENDERS.add(self)

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "labdd", "model": "Rig", "serial": None, "firmware": None}

    def measure(self, sequences: Iterable[str]) -> Scores:
        """The process infidelity of each sequence (its free part), all of the same length."""
        return self._controller().evaluate(self._batch(sequences))

    def check(self) -> list[str]:
        """Try the setup on the qubit. Return the findings, or raise the likely cause."""
        return self._controller().check(self._batch([self.sequence()]))

    def park(self) -> None:
        """Stop the AWG and turn its outputs off. The next measurement turns them on again."""
        self._acquisition.park()

    def close(self) -> None:
        if "_acquisition" not in vars(self):  # It is closed already.
            super().close()
            return
        with self._cleanup:
            self._cleanup.callback(super().close)
            self.park()

    def _setup(self) -> Setup:
        return validated({key: self._held(key) for key in _PARAMETERS})

    def _held(self, key: str) -> Any:
        """A setting in labdd's own units, whatever `scale` and `offset` a Station shows it with."""
        parameter = self.parameters[key]
        # A Station sets its limits after the value, and does not compare them.
        if (value := parameter.cache.raw_value) is not None and (why := refusal(parameter, value)):
            raise SettingError(key, f"is beyond its limits in the Station: {why}")
        return value

    def _controller(self) -> SampleController:
        if (setup := self._setup()) != self._latest._setup:
            self._latest._adopt(setup)
        return self._latest

    def _batch(self, sequences: Iterable[str]) -> Batch:
        texts = [sequences] if isinstance(sequences, str) else list(sequences)
        if not texts:
            raise InputError("There is no sequence to measure. Give one or more.")
        known = [gate.name for gate in gate_set(self.gates())]
        free = max(len(gate_names(texts[0], known, MAX_LENGTH)), 1)
        space = SequenceSpace(self.gates(), free * (2 if self.mirror() else 1), self.mirror())
        indices = np.array([space.parse(text) for text in texts])
        return Batch(space, indices, self._held("cycles"), self._held("shots"))

    def _infidelity(self) -> float:
        scores = self.measure([self.sequence()])
        self.standard_error.cache.set(float(scores.errors[0]))
        return float(scores.values[0])

    def _setting(
        self, name: str, label: str, validator: vals.Validator[Any], value: Any, unit: str = ""
    ) -> Parameter:
        # The parser outlasts a Station's `limits`, which replace the validator.
        parser = _whole if isinstance(validator, _Whole) else None
        if name in Setup.model_fields and Setup.model_fields[name].default is None:
            validator = vals.MultiType(validator, _OPTIONAL)
        return self.add_parameter(
            name,
            label=label,
            unit=unit,
            vals=validator,
            initial_value=value,
            set_cmd=None,
            set_parser=parser,
        )

    def _log(self, kind: NoteKind, message: str) -> None:
        self.log.log(logging.INFO if kind == "info" else logging.WARNING, "%s", message)


class _Gates(vals.Validator[Any]):
    _valid_values = ("pauli",)

    def validate(self, value: Any, context: str = "") -> None:
        gate_set(value)
