"""The Tektronix AWG5208."""

from __future__ import annotations

import io
import re
import secrets
import zipfile
from collections.abc import Mapping

import numpy as np
from qcodes.instrument_drivers.tektronix import TektronixAWG5208
from qcodes.parameters import ParameterBase

from labdd._base.arrays import Floats
from labdd._base.errors import BackendError, InputError

from ..._faults import Fault
from ..._samples.adapters import Limits, Program
from ..values import ensure, permit, read, same
from .base import COUPLING, Tektronix, load_time, sequencing, shared

_OURS = re.compile(r"labdd[0-9a-f]{8}(w\d+ch\d)?")
_RATE_ROUNDING = 1e-6  # The AWG holds its rate in 32 bits.


class AWG5208(Tektronix[TektronixAWG5208]):
    channels = range(1, 9)
    least_range = 0.025
    range_name = "awg_amplitude"

    def __init__(self, driver: TektronixAWG5208) -> None:
        super().__init__(driver)
        self._set_aside: dict[int, str] = {}

    def limits(self) -> Limits:
        def ask(header: str) -> int:
            return int(float(self.driver.ask(f"{header}?")))

        return Limits(
            volts=max(self._most_range(number)[0] for number in self.channels) / 2,
            channels=len(self.channels),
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

    def _most_range(self, number: int) -> tuple[float, str]:
        options, path = self.ask_all(["*OPT", f"OUTPut{number}:PATH"]).values()
        if path == "DCHV" or "DC" in options:  # That path gives 5 Vpp, but the driver does not.
            return 1.5, "through QCoDeS"
        return 0.75, f"on channel {number}, as it lacks Option DC"

    def _marker_levels(self, program: Program) -> list[ParameterBase]:
        number, marker = program.marker
        return [self._parameter(number, f"marker{marker}_{level}") for level in ("high", "low")]

    def _keep_settings(self, program: Program) -> None:
        awg, marker = self.driver, "SOURce{}:MARKer{}:VOLTage".format(*program.marker)
        each = ("OUTPut{}:PATH", "SOURce{}:VOLTage:OFFSet", "SOURce{}:SKEW")
        lines = [header.format(number) for number in program.channels for header in each]
        self.keep(["CLOCk:SOURce", *lines, f"{marker}:HIGH", f"{marker}:LOW", COUPLING])
        if read(awg.all_output_off):
            raise BackendError("The AWG's All Outputs Off is on. Release it when that is safe.")
        for number in program.channels:
            if not (path := self._kept[f"OUTPut{number}:PATH"]).startswith("DC"):
                raise InputError(
                    f"The AWG's channel {number} is on the AC-coupled path {path}, which cannot "
                    "hold a pulse's level. Choose a DC path on the AWG."
                )

    def _upload(self, program: Program, ranges: Mapping[int, float]) -> None:
        awg = self.driver
        permit(awg.sample_rate, program.sample_rate)
        # A sequence is not replaced by one of the same name, so no name is used twice.
        name = f"labdd{secrets.token_hex(4)}"
        file = self._seqx(program, ranges, name)
        with self.patient(load_time(program, len(file))):
            ensure(awg.mode, "AWG")
            self._set_rate(program.sample_rate)
            for number, span in ranges.items():
                ensure(self._parameter(number, self.range_name), span)
            self._enable_marker(*program.marker)
            self._make_room(program)
            awg.write("*CLS")
            awg.sendSEQXFile(file, "labdd.seqx")
            awg.loadSEQXFile("labdd.seqx")
            self._require_loaded()
            for track, number in enumerate(program.channels, start=1):
                self._channel(number).setSequenceTrack(name, track)
            awg.wait_for_operation_to_complete()
        for number in program.channels:
            if not self._parameter(number, "assigned_asset").get().startswith(name):
                raise Fault(f"{self._channel(number).full_name} did not take the new sequence.")

    def _require_loaded(self) -> None:
        try:
            self.raise_queued_error()
        except Fault as fault:  # Only now, as it is unconfirmed how the option is spelt.
            if "SEQ" in (options := self.driver.ask("*OPT?").strip()):
                raise
            raise Fault(f"{fault} Sequencing (SEQ) is not among its options: {options}.") from None

    def _set_rate(self, rate: float) -> None:
        awg = self.driver
        awg.wait_for_operation_to_complete()  # Setting the rate is overlapped, whoever did it.
        # The driver's validator raises AttributeError for any rate on an external clock.
        if self._kept["CLOCk:SOURce"] == "EXT":
            if not same(found := read(awg.sample_rate), rate, _RATE_ROUNDING):
                raise BackendError(
                    f"The AWG runs at {found / 1e6:g} MS/s on an external clock, where its "
                    f"driver cannot change the rate. Set {rate / 1e6:g} MS/s on the AWG."
                )
            return
        settle = awg.wait_for_operation_to_complete
        ensure(awg.sample_rate, rate, tolerance=_RATE_ROUNDING, settle=settle)

    def _enable_marker(self, number: int, marker: int) -> None:
        """Each marker takes one of the DAC's bits. A program's first point has it low."""
        bits = self._parameter(number, "resolution")
        ensure(bits, min(read(bits), 16 - marker))
        if read(waiting := self._parameter(number, f"marker{marker}_waitvalue")) == "HIGH":
            ensure(waiting, "LOW")

    def _make_room(self, program: Program) -> None:
        """Delete labdd's last program. The lab's stay loaded, but must not play along."""
        awg = self.driver
        assets = self.ask_all([f"SOURce{number}:CASSet" for number in self.channels])
        for number, (header, reply) in zip(self.channels, assets.items(), strict=True):
            if asset := reply.strip('"'):
                if not _OURS.match(asset):
                    self._set_aside[number] = asset
                awg.write(f"{header}:CLEar")
            if number in program.channels:  # Its range changes, so the lab must assign it anew.
                self._set_aside.pop(number, None)
        for name in filter(_OURS.fullmatch, awg.sequenceList):
            awg.delete_sequence_from_list(name)
        with self.long_replies(2**20, 0):
            names = [name for name in awg.waveformList if name]
        ours = list(filter(_OURS.fullmatch, names))
        if len(ours) == len(names):
            awg.clearWaveformList()
        else:
            self.write_all([f'WLISt:WAVeform:DELete "{name}"' for name in ours])

    def _give_back(self) -> None:
        while self._set_aside:
            number, asset = self._set_aside.popitem()
            if not self.driver.ask(f"SOURce{number}:CASSet?").strip().strip('"'):
                name, _, track = asset.rpartition(",")
                if name and track.strip().isdigit():
                    self._channel(number).setSequenceTrack(name, int(track))
                else:
                    self._channel(number).setWaveform(asset)

    def _seqx(self, program: Program, ranges: Mapping[int, float], name: str) -> bytes:
        awg = self.driver

        def wfmx(scaled: Floats, marker: Floats) -> bytes:
            # The second row becomes the marker byte as it is.
            return awg.makeWFMXFile(np.stack([scaled, marker * 2 ** (program.marker[1] - 1)]), 2)

        waveforms, rows = shared(program, ranges, name, wfmx)
        waits, repeats, go_to, none = sequencing(program)
        sequence = awg._makeSMLFile(waits, repeats, none, none, go_to, rows, name, len(rows[0]))
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(f"Sequences/{name}.sml", sequence)
            for key, data in waveforms.items():
                archive.writestr(f"Waveforms/{key}.wfmx", data)
            archive.writestr("setup.xml", awg._makeSetupFile(name))
            archive.writestr("userNotes.txt", b"")
        return file.getvalue()
