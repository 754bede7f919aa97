"""The Tektronix AWG5014C.

Loading a file replaces the whole setup, and the driver copies only some of it into the file, from
its cache. So the setup is read from the AWG, written into the file, and checked after the load.
The lab's waveforms cannot be carried over like that, so the lab must allow their loss.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qcodes.instrument_drivers.tektronix import TektronixAWG5014
from qcodes.parameters import ParameterBase

from labdd._base.arrays import Floats
from labdd._base.errors import InputError
from labdd._study.settings import SettingError

from ..._faults import Fault
from ..._samples.adapters import Limits, Program
from ..values import ensure, permit
from .base import COUPLING, Tektronix, load_time, sequencing, shared

_Records = dict[str, tuple[str, Callable[[str], float]]]
_FOLDER = "C:\\Users\\OEM\\Documents"
_RATE, _TRIGGER, _RANGE = "SOURce:FREQuency", "TRIGger:SOURce", "SOURce{}:VOLTage:AMPLitude"
_SEQUENCE_MODE, _STOPPED = 4, 0
_NOT_THE_LABS = re.compile(r"labdd[wz]\d+ch\d|\*.*")  # The AWG's own begin with a star.


def _whole(reply: str) -> int:
    return int(float(reply))


def _one_of(*words: str) -> Callable[[str], int]:
    """A file counts choices from 1."""
    return lambda reply: 1 + [reply.startswith(word) for word in words].index(True)


def _coded(codes: Mapping[float, int]) -> Callable[[str], int]:
    return lambda reply: codes[float(reply)]


_SOURCE, _SIGN, _OHMS = _one_of("INT", "EXT"), _one_of("POS", "NEG"), _coded({50: 1, 1000: 2})
# Each setting's header, and the name and coding of its record in a file.
_GENERAL: _Records = {
    "AWGControl:CLOCk:SOURce": ("CLOCK_SOURCE", _SOURCE),
    "AWGControl:CLOCk:DRATe": ("DIVIDER_RATE", _whole),
    "SOURce1:ROSCillator:SOURce": ("REFERENCE_SOURCE", _SOURCE),
    "SOURce1:ROSCillator:TYPE": ("EXTERNAL_REFERENCE_TYPE", _one_of("FIX", "VAR")),
    "SOURce1:ROSCillator:FREQuency": (
        "REFERENCE_CLOCK_FREQUENCY_SELECTION",
        _coded({10e6: 1, 20e6: 2, 100e6: 3}),
    ),
    "SOURce1:ROSCillator:MULTiplier": ("REFERENCE_MULTIPLIER_RATE", _whole),
    _RATE: ("SAMPLING_RATE", float),
    _TRIGGER: ("TRIGGER_SOURCE", _one_of("EXT", "INT")),
    "TRIGger:TIMer": ("INTERNAL_TRIGGER_RATE", float),
    "TRIGger:IMPedance": ("TRIGGER_INPUT_IMPEDANCE", _OHMS),
    "TRIGger:SLOPe": ("TRIGGER_INPUT_SLOPE", _SIGN),
    "TRIGger:POLarity": ("TRIGGER_INPUT_POLARITY", _SIGN),
    "TRIGger:LEVel": ("TRIGGER_INPUT_THRESHOLD", float),
    "EVENt:IMPedance": ("EVENT_INPUT_IMPEDANCE", _OHMS),
    "EVENt:POLarity": ("EVENT_INPUT_POLARITY", _SIGN),
    "EVENt:LEVel": ("EVENT_INPUT_THRESHOLD", float),
    "EVENt:JTIMing": ("JUMP_TIMING", _one_of("SYNC", "ASYN")),
    COUPLING: ("COUPLING", _one_of("NONE", "PAIR", "ALL")),
}
_DELAYS = {"PHAS": "SOURce{}:PHASe", "DEL": "SOURce{}:DELay", "POIN": "SOURce{}:DELay:POINts"}
_OF_A_CHANNEL: _Records = {
    "AWGControl:DOUTput{}:STATe": ("ANALOG_DIRECT_OUTPUT", _whole),
    "OUTPut{}:FILTer:FREQuency": ("ANALOG_FILTER", _coded({20e6: 1, 100e6: 3, 9.9e37: 10})),
    _RANGE: ("ANALOG_AMPLITUDE", float),
    "SOURce{}:VOLTage:OFFSet": ("ANALOG_OFFSET", float),
    "SOURce{}:COMBine:FEED": ("EXTERNAL_ADD", lambda reply: int("ESIG" in reply)),
    "SOURce{}:SKEW": ("CHANNEL_SKEW", float),
    "SOURce{}:PDELay:HOLD": ("PHASE_DELAY_INPUT_METHOD", _one_of(*_DELAYS)),
    _DELAYS["PHAS"]: ("PHASE", float),
    _DELAYS["DEL"]: ("DELAY_IN_TIME", float),
    _DELAYS["POIN"]: ("DELAY_IN_POINTS", float),
    "AWGControl:DC{}:VOLTage:OFFSet": ("DC_OUTPUT_LEVEL", float),
    **{
        f"SOURce{{}}:MARKer{marker}:{header}": (f"MARKER{marker}_{record}", float)
        for marker in (1, 2)
        for header, record in (("VOLTage:HIGH", "HIGH"), ("VOLTage:LOW", "LOW"), ("DELay", "SKEW"))
    },
}
_OF_CHANNELS: _Records = {
    header.format(number): (f"{record}_{number}", code)
    for number in range(1, 5)
    for header, (record, code) in _OF_A_CHANNEL.items()
}


class AWG5014C(Tektronix[TektronixAWG5014]):
    channels = range(1, 5)
    least_range = 0.02
    range_name = "amp"

    _vetted: tuple[int, list[str]] | None = (
        None  # The size and the end of a list with none to lose.
    )

    def limits(self) -> Limits:
        # It has no query for these. The memory is that of a model without the option, and of
        # the 32,000 or 16,200 waveforms that it is said to hold, some are left for idle channels.
        return Limits(
            volts=2.25,
            channels=len(self.channels),
            markers=2,
            sample_rates=(10e6, 1.2e9),
            min_samples=250,
            waveforms=16_000,
        )

    def play(self) -> None:
        self.driver.force_trigger()

    def _require_nothing_to_lose(self) -> None:
        if (found := self._list_end()) == self._vetted:  # Naming thousands would take seconds.
            return
        if labs := [n for n in self._names(range(found[0])) if not _NOT_THE_LABS.fullmatch(n)]:
            more = f" and {len(labs) - 3} more" if len(labs) > 3 else ""
            raise SettingError(
                "erase_waveforms",
                f"is off, but loading a program on an AWG5014C deletes its sequence and its "
                f"waveforms: {', '.join(labs[:3])}{more}. Save the setup on the AWG. Then set "
                "erase_waveforms: true, or delete them yourself.",
            )
        self._vetted = found

    def _list_end(self) -> tuple[int, list[str]]:
        size = int(self.driver.ask("WLISt:SIZE?"))
        return size, self._names(range(size)[-1:])

    def _names(self, places: range) -> list[str]:
        messages = self._messages([f"WLISt:NAME? {place}" for place in places])
        names = [name for text in messages for name in re.findall('"(.*?)"', self.driver.ask(text))]
        if len(names) != len(places):
            raise Fault(f"The AWG named {len(names)} of {len(places)} waveforms.")
        return names

    def _most_range(self, number: int) -> tuple[float, str]:
        return 4.5, "at most"

    def _marker_levels(self, program: Program) -> list[ParameterBase]:
        number, marker = program.marker
        levels = self._channel(number).submodules[f"m{marker}"].parameters
        return [levels["high"], levels["low"]]

    def _keep_settings(self, program: Program) -> None:
        self.keep([*_OF_CHANNELS, *_GENERAL, "AWGControl:DC1:STATe"])
        for number in self.channels:  # The AWG works out the other two forms of its delay.
            held = self._kept[f"SOURce{number}:PDELay:HOLD"]
            for word, header in _DELAYS.items():
                if not held.startswith(word):
                    del self._kept[header.format(number)]
        for number in program.channels:
            added = "ESIG" in self._kept[f"SOURce{number}:COMBine:FEED"]
            if added and math.isfinite(program.max_amplitude):
                raise InputError(
                    f"The AWG's channel {number} adds an external signal, which max_amplitude "
                    "cannot bound. Turn its add_input off, or remove max_amplitude."
                )

    def _upload(self, program: Program, ranges: Mapping[int, float]) -> None:
        awg = self.driver
        permit(awg.clock_freq, program.sample_rate)
        others = [number for number in self.channels if number not in program.channels]
        states = self.ask_all([f"OUTPut{number}:STATe" for number in others]).values()
        left_on = [number for number, on in zip(others, states, strict=True) if int(on)]
        self._kept |= {_RATE: str(program.sample_rate), _TRIGGER: "EXT"}
        self._kept |= {_RANGE.format(number): str(span) for number, span in ranges.items()}
        file = self._file(program, ranges, left_on)
        with self.patient(load_time(program, len(file))):
            awg.write("*CLS")
            awg.set_current_folder_name(_FOLDER)
            awg.send_awg_file("labdd.awg", file)
            self.raise_queued_error()  # Or the last batch's file would be loaded.
            self._lost = True
            awg.write(f'AWGControl:SREStore "{_FOLDER}\\labdd.awg"')
            awg.ask("*OPC?")
        self.raise_queued_error()
        self.restore()
        self._vetted = self._list_end()
        for number in left_on:
            self._switch(number, 1)
        # These find nothing to change, and bring the driver's cache up to date.
        ensure(awg.clock_freq, program.sample_rate, tolerance=1e-6)
        ensure(awg.trigger_source, "EXT")
        for number, span in ranges.items():
            ensure(self._parameter(number, self.range_name), span)
        if int(awg.ask("SEQuence:LENGth?")) != len(program.steps):
            raise Fault("The AWG did not take the new sequence.")
        if not awg.ask("AWGControl:SEQuencer:TYPE?").startswith("HARD"):
            raise Fault("The AWG fell back on its software sequencer, which leaves gaps.")

    def _file(self, program: Program, ranges: Mapping[int, float], left_on: list[int]) -> bytes:
        awg = self.driver

        def pack(scaled: Floats, marker: Floats) -> Any:
            markers = [marker * (number == program.marker[1]) for number in (1, 2)]
            return awg._pack_waveform(scaled, *markers)

        waveforms, rows = shared(program, ranges, "labdd", pack)
        # A channel stays on only if it has waveforms, so the lab's get zeros and hold their offset.
        names = np.array(rows).T.tolist()
        lengths = [len(waveform) for waveform, _ in program.steps]
        for number in left_on:
            names.append([f"labddz{length}ch{number}" for length in lengths])
            for name, length in dict(zip(names[-1], lengths, strict=True)).items():
                waveforms[name] = pack(np.zeros(length), np.zeros(length))
        waits, repeats, go_to, none = sequencing(program)
        return awg._generate_awg_file(
            waveforms,
            np.array(names),
            repeats,
            waits,
            go_to,
            none,
            self._records(_OF_CHANNELS) | {f"CHANNEL_STATE_{number}": 1 for number in left_on},
            self._records(_GENERAL) | {"RUN_MODE": _SEQUENCE_MODE, "RUN_STATE": _STOPPED},
        )

    def _records(self, table: _Records) -> dict[str, float]:
        kept = self._kept
        return {name: code(kept[key]) for key, (name, code) in table.items() if key in kept}
