"""The Tektronix AWG5208 and AWG5014C as players.

The drivers' public file builders store a waveform again for every step that plays it. So the
files are put together here, from the parts that those builders use.
"""

from __future__ import annotations

import io
import math
import secrets
import zipfile
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from qcodes.instrument_drivers.tektronix import TektronixAWG5014, TektronixAWG5208

from labdd._arrays import Floats
from labdd._errors import BackendError

from .._faults import Fault, wait
from .._samples.adapters import Limits, Player, Program
from .visa import Driver, VisaAdapter

T = TypeVar("T")
_STOPPED, _WAITING, _RUNNING = range(3)
_START_TIME = 60.0


class Tektronix(VisaAdapter[Driver], Player):
    """The first step waits for a software trigger, and the last goes back to it."""

    least_range: float
    """The smallest peak-to-peak volts of a channel."""

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._channels: set[int] = set()

    @abstractmethod
    def _upload(self, program: Program, ranges: list[float]) -> None:
        """Load the program, with each channel at this peak-to-peak range."""

    def load(self, program: Program) -> None:
        self.driver.write("AWGControl:STOP")
        for channel in self._channels - set(program.channels):
            self.ensure(self._channel(channel).state, 0)
        self._channels = set(program.channels)
        ranges = [max(math.ceil(2000 * p - 1e-6) / 1000, self.least_range) for p in program.peaks]
        self._upload(program, ranges)
        self.raise_queued_error()
        for channel in program.channels:
            self.ensure(self._channel(channel).state, 1)
        with self.patient(_START_TIME):
            # The drivers' own wait for this has no working deadline.
            self.driver.write("AWGControl:RUN")
            self.driver.ask("*OPC?")
        self.raise_queued_error()
        if not wait(lambda: self._state() == _WAITING, self._timeout):
            raise Fault("The AWG does not wait for its trigger. Is a cable on its trigger input?")

    def playing(self) -> bool:
        state = self._state()
        if state == _STOPPED:
            raise Fault("The AWG stopped in the middle of a measurement.")
        return state == _RUNNING

    def park(self) -> None:
        self.driver.write("AWGControl:STOP")
        for channel in sorted(self._channels):
            self.ensure(self._channel(channel).state, 0)
        if not wait(lambda: self._state() == _STOPPED, self._timeout):
            raise Fault("The AWG does not stop.")

    def _state(self) -> int:
        return int(self.driver.ask("AWGControl:RSTATe?"))

    def _channel(self, number: int) -> Any:
        return self.driver.submodules[f"ch{number}"]


def _load_time(program: Program, size: int) -> float:
    """A generous deadline, as a large load outlasts any sensible VISA timeout."""
    return 60 + size / 1e6 + len(program.steps) / 50


def _shared(
    program: Program, ranges: list[float], prefix: str, pack: Callable[[Floats, Floats], T]
) -> tuple[dict[str, T], list[list[str]]]:
    """Each distinct waveform of each channel, packed from ±1 and the marker; and each step's."""
    packed: dict[str, T] = {}
    names: dict[tuple[int, bytes, bytes], str] = {}
    rows = {}
    for waveform in program.waveforms:
        rows[waveform] = row = list[str]()
        for channel, volts, span in zip(program.channels, waveform.volts, ranges, strict=True):
            marker = waveform.marker & (channel == program.marker[0])
            key = channel, (volts + 0).tobytes(), np.packbits(marker).tobytes()
            if key not in names:
                # The AWG5014's driver takes the channel from a name's last letter.
                names[key] = name = f"{prefix}w{len(names)}ch{channel}"
                # The clip only removes rounding error: no range is below its peak.
                scaled = np.clip(volts.astype(float) * (2 / span), -1, 1)
                packed[name] = pack(scaled, marker.astype(float))
            row.append(names[key])
    return packed, [rows[waveform] for waveform, _ in program.steps]


def _sequencing(program: Program) -> tuple[list[int], list[int], list[int], list[int]]:
    """Each step's wait for the trigger, repeats, go-to, and a zero for no event jump."""
    others = [0] * (len(program.steps) - 1)
    return [1, *others], [repeats for _, repeats in program.steps], [*others, 1], [0, *others]


class AWG5208(Tektronix[TektronixAWG5208]):
    least_range = 0.25

    def limits(self) -> Limits:
        def ask(header: str) -> int:
            return int(float(self.driver.ask(f"{header}?")))

        return Limits(
            volts=0.75,
            channels=8,
            markers=4,
            sample_rates=(1.49e3, 2.5e9),
            min_samples=max(ask("WLISt:WAVeform:LMINimum"), 2400),  # The driver's own least.
            granularity=ask("WLISt:WAVeform:GRANularity"),
            steps=ask("SLISt:SEQuence:STEP:MAX"),
            repeats=ask("SLISt:SEQuence:STEP:RCOunt:MAX"),
            memory=min(ask("WLISt:WAVeform:LMAXimum"), 60_000_000),  # One file is under 1 GB.
        )

    def play(self) -> None:
        self.driver.force_triggerA()

    def _upload(self, program: Program, ranges: list[float]) -> None:
        awg = self.driver
        marked, marker = self._channel(program.marker[0]), program.marker[1]
        channels = [self._channel(number) for number in program.channels]
        levels = [marked.parameters[f"marker{marker}_{level}"] for level in ("high", "low")]
        self.keep([awg.clock_source, *levels, *(channel.offset for channel in channels)])
        if awg.all_output_off():
            raise BackendError("The AWG's All Outputs Off is on. Release it when that is safe.")
        # The driver's validator raises AttributeError for any rate on an external clock.
        if awg.clock_source() == "External" and awg.sample_rate() != program.sample_rate:
            raise BackendError(
                f"The AWG runs at {awg.sample_rate() / 1e6:g} MS/s on an external clock, where its "
                f"driver cannot change the rate. Set {program.sample_rate / 1e6:g} MS/s on the AWG."
            )
        # A sequence is not replaced by one of the same name, so no name is used twice.
        name = f"labdd{secrets.token_hex(4)}"
        file = self._seqx(program, ranges, name)
        with self.patient(_load_time(program, len(file))):
            self.ensure(awg.mode, "AWG")
            self.ensure(awg.sample_rate, program.sample_rate)
            for channel, span in zip(channels, ranges, strict=True):
                self.ensure(channel.awg_amplitude, span)
            self.ensure(marked.resolution, min(marked.resolution(), 16 - marker))
            self.ensure(marked.parameters[f"marker{marker}_waitvalue"], "LOW")
            awg.clearSequenceList()
            awg.clearWaveformList()
            awg.write("*CLS")
            awg.sendSEQXFile(file, "labdd.seqx")
            awg.loadSEQXFile("labdd.seqx")
            self.raise_queued_error()
            for track, channel in enumerate(channels, start=1):
                channel.setSequenceTrack(name, track)
            awg.wait_for_operation_to_complete()
        for channel in channels:
            if not channel.assigned_asset().startswith(name):
                raise Fault(f"{channel.full_name} did not take the new sequence.")

    def _seqx(self, program: Program, ranges: list[float], name: str) -> bytes:
        awg = self.driver

        def wfmx(scaled: Floats, marker: Floats) -> bytes:
            # The second row becomes the marker byte as it is.
            return awg.makeWFMXFile(np.stack([scaled, marker * 2 ** (program.marker[1] - 1)]), 2)

        waveforms, rows = _shared(program, ranges, name, wfmx)
        waits, repeats, go_to, none = _sequencing(program)
        sequence = awg._makeSMLFile(waits, repeats, none, none, go_to, rows, name, len(ranges))
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(f"Sequences/{name}.sml", sequence)
            for key, data in waveforms.items():
                archive.writestr(f"Waveforms/{key}.wfmx", data)
            archive.writestr("setup.xml", awg._makeSetupFile(name))
            archive.writestr("userNotes.txt", b"")
        return file.getvalue()


class AWG5014C(Tektronix[TektronixAWG5014]):
    least_range = 0.02

    def limits(self) -> Limits:
        # It has no query for these. The memory is that of a model without the option.
        return Limits(
            volts=2.25, channels=4, markers=2, sample_rates=(10e6, 1.2e9), min_samples=250
        )

    def play(self) -> None:
        self.driver.force_trigger()

    def _upload(self, program: Program, ranges: list[float]) -> None:
        awg = self.driver

        def pack(scaled: Floats, marker: Floats) -> Any:
            markers = [marker * (number == program.marker[1]) for number in (1, 2)]
            return awg._pack_waveform(scaled, *markers)

        self.keep([awg.clock_source, awg.ref_source])
        # A file replaces the whole setup, so the driver copies these settings into it.
        self.ensure(awg.clock_freq, program.sample_rate)
        self.ensure(awg.trigger_source, "EXT")
        for number, span in zip(program.channels, ranges, strict=True):
            self.ensure(self._channel(number).amp, span)
        waveforms, rows = _shared(program, ranges, "labdd", pack)
        waits, repeats, go_to, none = _sequencing(program)
        file = awg._generate_awg_file(
            waveforms, np.array(rows).T, repeats, waits, go_to, none, {}, None, True
        )
        folder = "C:\\Users\\OEM\\Documents"
        with self.patient(_load_time(program, len(file))):
            awg.write("*CLS")
            awg.set_current_folder_name(folder)
            awg.send_awg_file("labdd.awg", file)
            self.raise_queued_error()  # Or the last batch's file would be loaded.
            awg.write(f'AWGControl:SREStore "{folder}\\labdd.awg"')
            awg.ask("*OPC?")
        self.raise_queued_error()
        if awg.sequence_length() != len(program.steps):
            raise Fault("The AWG did not take the new sequence.")
        if not awg.ask("AWGControl:SEQuencer:TYPE?").startswith("HARD"):
            raise Fault("The AWG fell back on its software sequencer, which leaves gaps.")
