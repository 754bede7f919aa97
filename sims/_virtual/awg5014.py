"""The Tektronix AWG5014C, without the memory option."""

from __future__ import annotations

import math
import struct
import time
from typing import ClassVar

import numpy as np

from .awg import Awg, Limits
from .files import Row, read_awg, reading, unpack_integers
from .instrument import Answer, command
from .program import Output, Step, Waveform
from .syntax import Call, ScpiError, Setting, choice, number, quoted, switch, whole

_SHORTEST = 250
_LEVEL = "VOLTage[:LEVel][:IMMediate]"
_ELEMENT = "SEQuence:ELEMent#"
_SLOPES = "POSitive NEGative"
_CHANNELS = range(1, 5)
_WORDS = {
    "RUN_MODE": {1: "CONT", 2: "TRIG", 3: "GAT", 4: "SEQ"},
    "CLOCK_SOURCE": {1: "INT", 2: "EXT"},
    "REFERENCE_SOURCE": {1: "INT", 2: "EXT"},
    "EXTERNAL_REFERENCE_TYPE": {1: "FIX", 2: "VAR"},
    "REFERENCE_CLOCK_FREQUENCY_SELECTION": {1: "10e6", 2: "20e6", 3: "100e6"},
    "COUPLING": {1: "NONE", 2: "PAIR", 3: "ALL"},
    "TRIGGER_SOURCE": {1: "EXT", 2: "INT"},
    "TRIGGER_INPUT_IMPEDANCE": {1: "50", 2: "1000"},
    "EVENT_INPUT_IMPEDANCE": {1: "50", 2: "1000"},
    "ANALOG_FILTER": {1: "20e6", 3: "100e6", 10: "inf"},
    "EXTERNAL_ADD": {0: "", 1: "ESIG"},
    "PHASE_DELAY_INPUT_METHOD": {1: "PHAS", 2: "DEL", 3: "POIN"},
    "JUMP_TIMING": {1: "SYNC", 2: "ASYNC"},
    **{
        record: {1: "POS", 2: "NEG"}
        for record in ("TRIGGER_INPUT_SLOPE", "TRIGGER_INPUT_POLARITY", "EVENT_INPUT_POLARITY")
    },
}
# The setting that each of a file's records holds. The DC outputs' switch has no record.
_RECORDS: dict[str, tuple[str, *tuple[int, ...]]] = {
    "SAMPLING_RATE": ("sample_rate",),
    "RUN_MODE": ("mode",),
    "CLOCK_SOURCE": ("clock",),
    "REFERENCE_SOURCE": ("reference", 1),
    "EXTERNAL_REFERENCE_TYPE": ("reference_type",),
    "REFERENCE_CLOCK_FREQUENCY_SELECTION": ("reference_frequency",),
    "REFERENCE_MULTIPLIER_RATE": ("multiplier",),
    "DIVIDER_RATE": ("divider",),
    "COUPLING": ("coupling",),
    "TRIGGER_SOURCE": ("trigger_source",),
    "INTERNAL_TRIGGER_RATE": ("trigger_timer",),
    "TRIGGER_INPUT_IMPEDANCE": ("trigger_impedance",),
    "TRIGGER_INPUT_SLOPE": ("trigger_slope",),
    "TRIGGER_INPUT_POLARITY": ("trigger_polarity",),
    "TRIGGER_INPUT_THRESHOLD": ("trigger_level",),
    "EVENT_INPUT_IMPEDANCE": ("event_impedance",),
    "EVENT_INPUT_POLARITY": ("event_polarity",),
    "EVENT_INPUT_THRESHOLD": ("event_level",),
    "JUMP_TIMING": ("event_timing",),
    **{
        f"{record}_{c}": (name, c)
        for c in _CHANNELS
        for record, name in {
            "CHANNEL_STATE": "on",
            "ANALOG_AMPLITUDE": "amplitude",
            "ANALOG_OFFSET": "offset",
            "ANALOG_DIRECT_OUTPUT": "direct",
            "ANALOG_FILTER": "filter",
            "EXTERNAL_ADD": "feed",
            "CHANNEL_SKEW": "skew",
            "PHASE_DELAY_INPUT_METHOD": "delay_as",
            "PHASE": "phase",
            "DELAY_IN_TIME": "delay",
            "DELAY_IN_POINTS": "delay_points",
            "DC_OUTPUT_LEVEL": "dc_level",
        }.items()
    },
    **{
        f"MARKER{m}_{record}_{c}": (f"marker_{name}", c, m)
        for c in _CHANNELS
        for m in (1, 2)
        for record, name in {"HIGH": "high", "LOW": "low", "SKEW": "delay"}.items()
    },
}
_OF_ELEMENTS = {
    "waveform": quoted(f"{_ELEMENT}:WAVeform#"),
    "repeats": whole(f"{_ELEMENT}:LOOP:COUNt", 1, 1, 65_536),
    "endless": switch(f"{_ELEMENT}:LOOP:INFinite"),
    "waits": switch(f"{_ELEMENT}:TWAit"),
    "goes": switch(f"{_ELEMENT}:GOTO:STATe"),
    "go_to": whole(f"{_ELEMENT}:GOTO:INDex", 1, 1, 8000),
    "jumps": choice(f"{_ELEMENT}:JTARget:TYPE", "OFF INDex NEXT"),
    "jump_to": whole(f"{_ELEMENT}:JTARget:INDex", 1, 1, 8000),
}


class AWG5014C(Awg):
    identity = "TEKTRONIX,AWG5014C,virtual,SCPI:99.0 FW:4.6.0.7"
    limits = Limits(
        4, 2, steps=8000, repeats=65_536, memory=16_200_000, transfer=650_000_000, waveforms=16_200
    )
    overlaps = False
    settings: ClassVar[dict[str, Setting]] = _OF_ELEMENTS | {
        "sample_rate": number("[SOURce]:FREQuency[:CW]", 1.2e9, 10e6, 1.2e9),
        "length": whole("SEQuence:LENGth", 0, 0, 8000),
        "mode": choice("AWGControl:RMODe", "CONTinuous TRIGgered GATed SEQuence"),
        "clock": choice("AWGControl:CLOCk:SOURce", "INTernal EXTernal"),
        "reference": choice("[SOURce#]:ROSCillator:SOURce", "INTernal EXTernal"),
        "reference_type": choice("[SOURce]:ROSCillator:TYPE", "FIXed VARiable"),
        "reference_frequency": number("[SOURce]:ROSCillator:FREQuency", 10e6, 10e6, 100e6),
        "multiplier": whole("[SOURce]:ROSCillator:MULTiplier", 1, 1, 240),
        "divider": whole("AWGControl:CLOCk:DRATe", 1, 1, 32),
        "coupling": choice("INSTrument:COUPle:SOURce", "NONE PAIR ALL"),
        "skew": number("[SOURce#]:SKEW", 0.0, -5e-9, 5e-9),
        "delay_as": choice("[SOURce#]:PDELay:HOLD", "PHASe DELay POINt"),
        "phase": number("[SOURce#]:PHASe[:ADJust]", 0.0, -180, 180),
        "delay": number("[SOURce#]:DELay[:ADJust]", 0.0, -1, 1),
        "delay_points": number("[SOURce#]:DELay:POINts", 0.0, -1e9, 1e9),
        "trigger_timer": number("TRIGger[:SEQuence]:TIMer", 0.1, 1e-6, 10),
        "dc": switch("AWGControl:DC#[:STATe]"),
        "dc_level": number(f"AWGControl:DC#:{_LEVEL}:OFFSet", 0.0, -3, 5),
        "direct": switch("AWGControl:DOUTput#[:STATe]"),
        "trigger_impedance": number("TRIGger[:SEQuence]:IMPedance", 1000.0, 50, 1000),
        "trigger_level": number("TRIGger[:SEQuence]:LEVel", 1.4, -5, 5),
        "trigger_slope": choice("TRIGger[:SEQuence]:SLOPe", _SLOPES),
        "trigger_polarity": choice("TRIGger[:SEQuence]:POLarity", _SLOPES),
        "trigger_source": choice("TRIGger[:SEQuence]:SOURce", "EXTernal INTernal"),
        "event_impedance": number("EVENt:IMPedance", 1000.0, 50, 1000),
        "event_level": number("EVENt:LEVel", 1.4, -5, 5),
        "event_polarity": choice("EVENt:POLarity", _SLOPES),
        "event_timing": choice("EVENt:JTIMing", "ASYNChronous SYNChronous"),
        "on": switch("OUTPut#[:STATe]"),
        "filter": number("OUTPut#:FILTer[:LPASs]:FREQuency", math.inf, 20e6, math.inf),
        "amplitude": number(f"[SOURce#]:{_LEVEL}[:AMPLitude]", 1.0, 0.02, 4.5),
        "offset": number(f"[SOURce#]:{_LEVEL}:OFFSet", 0.0, -2.25, 2.25),
        "continuous": quoted("[SOURce#]:WAVeform"),
        "feed": quoted("[SOURce#]:COMBine:FEED"),
        "marker_delay": number("[SOURce#]:MARKer#:DELay", 0.0, 0, 1e-9),
        "marker_high": number(f"[SOURce#]:MARKer#:{_LEVEL}:HIGH", 1.0, -0.9, 2.7),
        "marker_low": number(f"[SOURce#]:MARKer#:{_LEVEL}:LOW", 0.0, -1, 2.6),
    }
    constants: ClassVar[dict[str, Answer]] = {"*OPT?": 0, "AWGControl:SNAMe?": '"","C:"'}
    ignored = ("MMEMory:MDIRectory", "*WAI")

    def outputs(self) -> dict[int, Output]:
        return {c: self.output(c, bits=14, markers=2) for c in _CHANNELS if self.value("on", c)}

    def steps(self) -> list[Step]:
        if self.value("mode") == "SEQ":
            rows = self._rows()
        elif self.value("mode") == "CONT":
            rows = [Row({c: n for c in _CHANNELS if (n := self.value("continuous", c))}, 0)]
        else:
            raise ScpiError(-221, "only the continuous and sequence modes are modelled")
        steps = self.resolve(rows, {channel: channel for row in rows for channel in row.names})
        if self.value("mode") == "SEQ" and self._in_software():
            # The trap: no error says so. Assumed: only the first wait and the last go-to work.
            return [
                Step(
                    step.waveforms,
                    step.repeats,
                    step.go_to if number == len(steps) else number,
                    step.wait if number == 1 else None,
                )
                for number, step in enumerate(steps, 1)
            ]
        return steps

    def _rows(self) -> list[Row]:
        return [
            Row(
                {c: name for c in _CHANNELS if (name := self.value("waveform", n, c))},
                0 if self.value("endless", n) else self.value("repeats", n),
                self.value("go_to", n) if self.value("goes", n) else 0,
                "A" if self.value("waits", n) else None,
                None if self.value("jumps", n) == "OFF" else "event",
                self.value("jump_to", n) if self.value("jumps", n) == "IND" else 0,
            )
            for n in range(1, self.value("length") + 1)
        ]

    def _in_software(self) -> bool:
        used = {name for key, name in self.values.items() if key[0] == "waveform"}
        return any(len(self.waveforms[n].samples) < _SHORTEST for n in used & self.waveforms.keys())

    def check_setting(self, name: str, suffixes: tuple[int, ...], value: object) -> None:
        if name in _OF_ELEMENTS and suffixes[0] > self.value("length"):
            raise ScpiError(-114, f"the sequence has {self.value('length')} elements")
        if name in ("waveform", "continuous") and value:
            self.waveform(str(value))

    def changed(self, name: str, suffixes: tuple[int, ...]) -> None:
        super().changed(name, suffixes)
        if name == "length":
            self.values = {
                key: value
                for key, value in self.values.items()
                if key[0] not in _OF_ELEMENTS or int(key[1]) <= self.value("length")
            }
        if name in ("length", "mode", *_OF_ELEMENTS):
            self.sequencer.stop()

    @command("AWGControl:SREStore", stage="load")
    def _restore(self, call: Call) -> None:
        """It replaces the whole setup: what the file leaves out returns to its default."""
        rows, waveforms, records = read_awg(self.file(call.text()))
        self.check_rows(rows)
        self.sequencer.stop()
        self.values, self.waveforms = {("length",): len(rows)}, {}
        self.add_waveforms(waveforms)
        self.loaded_at = time.monotonic() + self.load_time
        for n, row in enumerate(rows, 1):
            self.values |= {("waveform", n, c): name for c, name in row.names.items()} | {
                ("repeats", n): row.repeats or 1,
                ("endless", n): int(not row.repeats),
                ("waits", n): int(bool(row.wait)),
                ("goes", n): int(bool(row.go_to)),
                ("go_to", n): row.go_to or 1,
                ("jumps", n): "IND" if row.event_to else "NEXT" if row.event else "OFF",
                ("jump_to", n): row.event_to or 1,
            }
        with reading(".awg"):
            self._restore_settings(records)

    def _restore_settings(self, records: dict[str, bytes]) -> None:
        for record in _RECORDS.keys() & records.keys():
            (value,) = struct.unpack("<h" if len(records[record]) == 2 else "<d", records[record])
            words = _WORDS.get(record.rstrip("_1234"))
            key, text = _RECORDS[record], words[value] if words else str(value)
            self.values[key] = self.settings[key[0]].parse(Call(record, (), [text]))

    @command("WLISt:WAVeform:NEW")
    def _new_waveform(self, call: Call) -> None:
        length = call.whole(1, self.limits.memory, 1)
        call.choice("INTeger", 2)
        if call.text() in self.waveforms:
            raise ScpiError(-221, f"waveform {call.text()} exists")
        blank = Waveform(np.zeros(length, np.float32), np.zeros(length, np.uint8))
        self.add_waveforms({call.text(): blank})

    @command("WLISt:WAVeform:DATA", stage="upload")
    def _write_waveform(self, call: Call) -> None:
        if len(call.data()) != 2 * len(self.waveform(call.text()).samples):
            raise ScpiError(-161, "the block is not as long as the waveform")
        self.waveforms[call.text()] = unpack_integers(call.data())

    @command("WLISt:NAME?")
    def _waveform_name(self, call: Call) -> str:
        return f'"{list(self.waveforms)[call.whole(0, len(self.waveforms) - 1)]}"'

    # QCoDeS spells the header SEQuence, and the manual SEQuencer.
    @command("AWGControl:SEQuencer:TYPE?", "AWGControl:SEQuence:TYPE?")
    def _sequencer_type(self, call: Call) -> str:
        return "SOFT" if self._in_software() else "HARD"

    @command("AWGControl:SEQuencer:POSition?")
    def _position(self, call: Call) -> int:
        return self.sequencer.position + 1

    @command("SEQuence:JUMP[:IMMediate]")
    def _force_jump(self, call: Call) -> None:
        self.jump(call)

    @command("TRIGger[:SEQuence][:IMMediate]")
    def _force_trigger(self, call: Call) -> None:
        self.sequencer.trigger("A")

    @command("EVENt[:IMMediate]")
    def _force_event(self, call: Call) -> None:
        self.sequencer.trigger("event")
