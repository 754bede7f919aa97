"""What the Tektronix AWGs share: a disk, a waveform list, and the run state."""

from __future__ import annotations

import ntpath
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from .files import Row
from .instrument import ScpiInstrument, command
from .program import Output, Step, Waveform
from .sequencer import STOPPED, Sequencer
from .syntax import Call, ScpiError

_HOME = "C:\\Users\\OEM\\Documents"
_COUPLED = ("amplitude", "offset")


class Limits(NamedTuple):
    channels: int
    markers: int
    steps: int
    repeats: int
    memory: int
    """Samples for each channel."""
    transfer: int
    waveforms: int


class Awg(ScpiInstrument, ABC):
    limits: ClassVar[Limits]

    def __init__(self, sequencer: Sequencer, options: Sequence[str]) -> None:
        self.sequencer, self.options = sequencer, options
        self.files: dict[str, bytes] = {}
        self.load_time = 0.0
        super().__init__()

    @abstractmethod
    def outputs(self) -> dict[int, Output]:
        """The channels that are on."""

    @abstractmethod
    def steps(self) -> list[Step]:
        """What would play now."""

    def reset(self) -> None:
        super().reset()
        self.sequencer.stop()
        self.waveforms: dict[str, Waveform] = {}
        self.loaded_at = 0.0
        self._folder = _HOME

    def output(self, channel: int, bits: int, markers: int) -> Output:
        levels = tuple(
            (self.value("marker_low", channel, m), self.value("marker_high", channel, m))
            for m in range(1, markers + 1)
        )
        return Output(self.value("amplitude", channel), self.value("offset", channel), bits, levels)

    def changed(self, name: str, suffixes: tuple[int, ...]) -> None:
        """Coupled channels follow whichever of them was set."""
        if name in _COUPLED:
            size = {"NONE": 1, "PAIR": 2, "ALL": self.limits.channels}[self.value("coupling")]
            first = (suffixes[0] - 1) // size * size + 1
            for channel in range(first, first + size):
                self.values[name, channel] = self.value(name, *suffixes)

    def busy_for(self) -> float:
        return max(self.loaded_at - time.monotonic(), 0.0)

    def check_suffixes(self, pattern: str, suffixes: tuple[int, ...]) -> None:
        for node, suffix in zip(pattern.split("#"), suffixes, strict=False):
            top = self.limits.markers if node.endswith("MARKer") else self.limits.channels
            if (
                not 1
                <= suffix
                <= (self.limits.steps if node.endswith(("ELEMent", "STEP")) else top)
            ):
                raise ScpiError(-114)

    def path(self, name: str) -> str:
        return ntpath.normcase(ntpath.normpath(ntpath.join(self._folder, name)))

    def file(self, name: str) -> bytes:
        if self.path(name) not in self.files:
            raise ScpiError(-256, name)
        return self.files[self.path(name)]

    def waveform(self, name: str) -> Waveform:
        if name not in self.waveforms:
            raise ScpiError(-224, f"there is no waveform {name}")
        return self.waveforms[name]

    def add_waveforms(self, waveforms: Mapping[str, Waveform]) -> None:
        if len(self.waveforms.keys() | waveforms.keys()) > self.limits.waveforms:
            raise ScpiError(-225, f"over {self.limits.waveforms} waveforms")
        self.waveforms.update(waveforms)

    def check_rows(self, rows: Sequence[Row]) -> None:
        if len(rows) > self.limits.steps:
            raise ScpiError(-223, f"over {self.limits.steps} steps")
        for number, row in enumerate(rows, 1):
            if not 0 <= row.repeats <= self.limits.repeats:
                raise ScpiError(-222, f"step {number} has {row.repeats} repeats")
            if not all(-1 <= target <= len(rows) for target in (row.go_to, row.event_to)):
                raise ScpiError(-222, f"step {number} jumps out of the sequence")

    def resolve(self, rows: Sequence[Row], tracks: Mapping[int, int]) -> list[Step]:
        """The steps that play when each channel has its track of `rows`."""
        if not rows or not tracks:
            raise ScpiError(-221, "there is nothing to play")
        self.check_rows(rows)
        steps = []
        for number, row in enumerate(rows, 1):
            waveforms = {c: self.waveform(row.names.get(track, "")) for c, track in tracks.items()}
            if len({len(waveform.samples) for waveform in waveforms.values()}) > 1:
                raise ScpiError(-221, f"the waveforms of step {number} differ in length")
            go_to, event_to = (
                {0: number, -1: len(rows)}.get(target, target - 1)
                for target in (row.go_to, row.event_to)
            )
            steps.append(Step(waveforms, row.repeats, go_to, row.wait, row.event, event_to))
        for channel in tracks:
            used = {step.waveforms[channel] for step in steps}
            if sum(len(waveform.samples) for waveform in used) > self.limits.memory:
                raise ScpiError(-225, f"over {self.limits.memory} samples on channel {channel}")
        return steps

    def jump(self, call: Call) -> None:
        if self.sequencer.status == STOPPED:
            raise ScpiError(-221, "the sequencer is stopped")
        self.sequencer.jump(call.whole(1, len(self.steps())) - 1)

    @command("AWGControl:RUN[:IMMediate]", stage="start")
    def _run(self, call: Call) -> None:
        if self.sequencer.status == STOPPED:
            self.sequencer.start(self.steps())

    @command("AWGControl:STOP[:IMMediate]")
    def _stop(self, call: Call) -> None:
        self.sequencer.stop()

    @command("AWGControl:RSTate?")
    def _run_state(self, call: Call) -> int:
        return self.sequencer.status

    @command("*TRG")
    def _trigger(self, call: Call) -> None:
        self.sequencer.trigger("A")

    @command("MMEMory:CDIRectory")
    def _change_folder(self, call: Call) -> None:
        self._folder = ntpath.normpath(ntpath.join(self._folder, call.text()))

    @command("MMEMory:CDIRectory?")
    def _current_folder(self, call: Call) -> str:
        return f'"{ntpath.splitdrive(self._folder)[1]}"'

    @command("MMEMory:CATalog?")
    def _catalogue(self, call: Call) -> str:
        here = {k: v for k, v in self.files.items() if ntpath.dirname(k) == self.path(".")}
        entries = [f'"{ntpath.basename(name)},,{len(data)}"' for name, data in here.items()]
        return ",".join([str(sum(map(len, here.values()))), str(10**11), *entries])

    @command("MMEMory:DATA", stage="upload")
    def _write_file(self, call: Call) -> None:
        if len(call.data()) > self.limits.transfer:
            raise ScpiError(-223)
        self.files[self.path(call.text())] = call.data()

    @command("MMEMory:DELete")
    def _delete_file(self, call: Call) -> None:
        self.file(call.text())
        del self.files[self.path(call.text())]

    @command("WLISt:SIZE?")
    def _waveform_count(self, call: Call) -> int:
        return len(self.waveforms)

    @command("WLISt:WAVeform:LENGth?")
    def _waveform_length(self, call: Call) -> int:
        return len(self.waveform(call.text()).samples)

    @command("WLISt:WAVeform:DELete")
    def _delete_waveform(self, call: Call) -> None:
        if call.text().upper() == "ALL":
            self.waveforms.clear()
            self.sequencer.stop()
        else:
            self.waveform(call.text())
            del self.waveforms[call.text()]
