"""The Tektronix AWG5208, with any of its options for sequencing and for higher voltages."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from pathlib import PureWindowsPath
from typing import ClassVar

import numpy as np

from .awg import Awg, Limits
from .files import Row, read_seqx, read_wfmx
from .instrument import Answer, Reply, command
from .program import Output, Step, Waveform
from .syntax import Call, ScpiError, Setting, choice, number, switch, whole

_SHORTEST = 2400
_UNAWAITED = 1.0  # The extra seconds that an operation takes if nobody waits for it.
_LEVEL = "VOLTage[:LEVel][:IMMediate]"
_FGEN = "FGEN[:CHANnel#]"
_SHAPES = "SINE SQUare TRIangle NOISe DC GAUSSian EXPRise EXPDecay NONE"


class AWG5208(Awg):
    identity = "TEKTRONIX,AWG5208,virtual,FV:6.0.0242.0"
    limits = Limits(
        8, 4, steps=16_383, repeats=2**20, memory=2 * 10**9, transfer=10**9 - 1, waveforms=32_000
    )
    settings: ClassVar[dict[str, Setting]] = {
        "sample_rate": number("CLOCk:SRATe", 2.5e9, 1490, 2.5e9),
        "clock": choice("CLOCk:SOURce", "INTernal EFIXed EVARiable EXTernal"),
        "external_clock": number("CLOCk:ECLock:FREQuency", 6.25e9, 2.5e9, 12.5e9),
        "mode": choice("INSTrument:MODE", "AWG FGEN"),
        "all_off": switch("OUTPut:OFF"),
        "on": switch("OUTPut#[:STATe]"),
        "amplitude": number(f"[SOURce#]:{_LEVEL}[:AMPLitude]", 0.5, 0.025, 5),
        "path": choice("OUTPut#:PATH", "DCHB ACDirect DCHV"),
        "skew": number("[SOURce#]:SKEW", 0.0, -2e-9, 2e-9),
        "coupling": choice("INSTrument:COUPle:SOURce", "NONE PAIR ALL"),
        "offset": number(f"[SOURce#]:{_LEVEL}:OFFSet", 0.0, -2, 2),
        "bits": whole("[SOURce#]:DAC:RESolution", 16, 12, 16),
        "hold": choice("OUTPut#:WVALue[:ANALog][:STATe]", "ZERO FIRST"),
        "marker_high": number(f"[SOURce#]:MARKer#:{_LEVEL}:HIGH", 1.0, -0.5, 1.75),
        "marker_low": number(f"[SOURce#]:MARKer#:{_LEVEL}:LOW", 0.0, -0.3, 1.55),
        "marker_waiting": choice("OUTPut#:WVALue:MARKer#", "LOW FIRST HIGH"),
        "marker_stopped": choice("OUTPut#:SVALue:MARKer#", "OFF LOW"),
        "fgen_amplitude": number(f"{_FGEN}:AMPLitude", 0.5, 0, 1.5),
        "fgen_offset": number(f"{_FGEN}:OFFSet", 0.0, -0.25, 0.25),
        "fgen_frequency": number(f"{_FGEN}:FREQuency", 1e6, 1, 12.5e9),
        "fgen_level": number(f"{_FGEN}:DCLevel", 0.0, -0.25, 0.25),
        "fgen_path": choice(f"{_FGEN}:PATH", "DCHB DCHV ACDirect"),
        "fgen_phase": number(f"{_FGEN}:PHASe", 0.0, -180, 180),
        "fgen_symmetry": number(f"{_FGEN}:SYMMetry", 50.0, 0, 100),
        "fgen_type": choice(f"{_FGEN}:TYPE", _SHAPES),
    }
    constants: ClassVar[dict[str, Answer]] = {
        "WLISt:WAVeform:LMINimum?": _SHORTEST,
        "WLISt:WAVeform:LMAXimum?": limits.memory,
        "WLISt:WAVeform:GRANularity?": 1,
        "SLISt:SEQuence:STEP:MAX?": limits.steps,
        "SLISt:SEQuence:STEP:RCOunt:MAX?": limits.repeats,
    }

    def reset(self) -> None:
        super().reset()
        self._sequences: dict[str, list[Row]] = {}
        self._assets: dict[int, tuple[str, int]] = {}  # A name, and its track or 0 for a waveform.
        self._loads: list[Callable[[], None]] = []
        self._awaited = False
        self._shown_rate, self._rate_due = self.value("sample_rate"), 0.0

    def outputs(self) -> dict[int, Output]:
        return {
            c: self.output(c, bits, 16 - bits)
            for c in range(1, self.limits.channels + 1)
            if self.value("on", c) and not self.value("all_off") and (bits := self.value("bits", c))
        }

    def steps(self) -> list[Step]:
        if self.value("mode") != "AWG":
            raise ScpiError(-221, "the function generator is not modelled")
        if not any(track for _, track in self._assets.values()):
            names = {channel: name for channel, (name, _) in self._assets.items()}
            return self.resolve([Row(names, repeats=0)], {channel: channel for channel in names})
        if len({name for name, _ in self._assets.values()}) > 1:
            raise ScpiError(-221, "different sequences on different channels are not modelled")
        rows = self._sequence(next(iter(self._assets.values()))[0])
        return self.resolve(rows, {c: track for c, (_, track) in self._assets.items()})

    def check_setting(self, name: str, suffixes: tuple[int, ...], value: object) -> None:
        if name == "path" and value == "DCHV" and "HV" not in self.options:
            raise ScpiError(-221, "that path needs Option HV")
        if name == "amplitude" and isinstance(value, float):
            path = self.value("path", *suffixes)
            top = 5 if path == "DCHV" else 1.5 if path == "DCHB" and "DC" in self.options else 0.75
            if value > top:
                raise ScpiError(-222, f"{value} is over {top} Vpp")

    def changed(self, name: str, suffixes: tuple[int, ...]) -> None:
        super().changed(name, suffixes)
        if name == "sample_rate":
            self._rate_due = time.monotonic() + _UNAWAITED

    def catch_up(self) -> None:
        """Loading is overlapped: commands that do not wait for it find nothing loaded."""
        if self._loads and time.monotonic() >= self.loaded_at + _UNAWAITED * (not self._awaited):
            loads, self._loads = self._loads, []
            for load in loads:
                try:
                    load()
                except ScpiError as error:
                    self.report(error)

    def _begin(self, load: Callable[[], None]) -> None:
        self._loads.append(load)
        self.loaded_at, self._awaited = time.monotonic() + self.load_time, False

    def _sequence(self, name: str) -> list[Row]:
        if name not in self._sequences:
            raise ScpiError(-224, f"there is no sequence {name}")
        return self._sequences[name]

    def add_waveforms(self, waveforms: Mapping[str, Waveform]) -> None:
        for name, waveform in waveforms.items():
            if len(waveform.samples) < _SHORTEST:
                raise ScpiError(-222, f"waveform {name} has under {_SHORTEST} samples")
        super().add_waveforms(waveforms)

    @command("*OPC?", stage="wait")
    def operation_complete(self, call: Call) -> Reply:
        self._awaited, self._rate_due = True, 0.0
        return super().operation_complete(call)

    @command("*OPT?")
    def _options(self, call: Call) -> str:
        return ",".join(self.options) or "0"

    @command("CLOCk:SRATe?")
    def _rate(self, call: Call) -> str:
        """Setting it is overlapped, and it is reported in 32 bits."""
        if time.monotonic() >= self._rate_due:
            self._shown_rate = self.value("sample_rate")
        return f"{float(np.float32(self._shown_rate)):.10E}"

    @command("MMEMory:OPEN:SASSet:SEQuence", stage="load")
    def _open_sequence(self, call: Call) -> None:
        if "SEQ" not in self.options:
            raise ScpiError(-221, "sequences need Option SEQ")
        data = self.file(call.text())

        def load() -> None:
            sequences, waveforms = read_seqx(data)
            for rows in sequences.values():
                self.check_rows(rows)
            # The trap: a sequence of the same name stays as it was, and no error says so.
            if not sequences.keys() & self._sequences.keys():
                self.add_waveforms(waveforms)
                self._sequences.update(sequences)

        self._begin(load)

    @command("MMEMory:OPEN", stage="load")
    def _open_waveform(self, call: Call) -> None:
        data, name = self.file(call.text()), PureWindowsPath(call.text()).stem
        self._begin(lambda: self.add_waveforms({name: read_wfmx(data)}))

    @command("[SOURce#]:CASSet:SEQuence")
    def _assign_sequence(self, call: Call) -> None:
        rows = self._sequence(call.text())
        track = call.whole(1, min((len(row.names) for row in rows), default=0), 1)
        self._assets[call.suffixes[0]] = (call.text(), track)
        self.sequencer.stop()

    @command("[SOURce#]:CASSet:WAVeform")
    def _assign_waveform(self, call: Call) -> None:
        self.waveform(call.text())
        self._assets[call.suffixes[0]] = (call.text(), 0)
        self.sequencer.stop()

    @command("[SOURce#]:CASSet:CLEar")
    def _clear_asset(self, call: Call) -> None:
        self._assets.pop(call.suffixes[0], None)
        self.sequencer.stop()

    @command("[SOURce#]:CASSet?")
    def _asset(self, call: Call) -> str:
        name, track = self._assets.get(call.suffixes[0], ("", 0))
        return f'"{name},{track}"' if track else f'"{name}"'

    @command("SLISt:SEQuence:DELete")
    def _delete_sequence(self, call: Call) -> None:
        for name in list(self._sequences) if call.text().upper() == "ALL" else [call.text()]:
            self._sequence(name)
            del self._sequences[name]
            for channel in [c for c, asset in self._assets.items() if asset[0] == name]:
                del self._assets[channel]
                self.sequencer.stop()

    @command("SLISt:SIZE?")
    def _sequence_count(self, call: Call) -> int:
        return len(self._sequences)

    @command("SLISt:NAME?")
    def _sequence_name(self, call: Call) -> str:
        return f'"{list(self._sequences)[call.whole(1, len(self._sequences)) - 1]}"'

    @command("SLISt:SEQuence:LENGth?")
    def _sequence_length(self, call: Call) -> int:
        return len(self._sequence(call.text()))

    @command("SLISt:SEQuence:STEP#:EJUMp")
    def _set_event_jump(self, call: Call) -> None:
        rows = self._sequence(call.text())
        if call.suffixes[0] > len(rows):
            raise ScpiError(-114)
        rows[call.suffixes[0] - 1].event_to = call.whole(1, len(rows), 1)

    @command("WLISt:LIST?")
    def _waveform_names(self, call: Call) -> str:
        return f'"{",".join(self.waveforms)}"'

    @command("TRIGger[:IMMediate]")
    def _force_trigger(self, call: Call) -> None:
        self.sequencer.trigger(call.choice("ATRigger BTRigger")[0] if call.arguments else "A")

    @command("[SOURce#]:JUMP:FORCe")
    def _force_jump(self, call: Call) -> None:
        self.jump(call)

    @command("[SOURce#]:SCSTep?")
    def _current_step(self, call: Call) -> str:
        return f'"{self.sequencer.position + 1}"'

    @command(f"{_FGEN}:PERiod?")
    def _period(self, call: Call) -> str:
        return str(1 / self.value("fgen_frequency", *call.suffixes))

    @command("SYSTem:ERRor:CODE[:NEXT]?")
    def _error_code(self, call: Call) -> int:
        return self.errors.popleft().code if self.errors else 0

    @command("SYSTem:ERRor:ALL?")
    def _all_errors(self, call: Call) -> str:
        errors = ",".join(map(str, self.errors))
        self.errors.clear()
        return errors or '0,"No error"'
