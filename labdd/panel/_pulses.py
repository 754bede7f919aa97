"""One cycle of a sequence on a time axis, with a lane for the drive about each axis."""

from __future__ import annotations

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._results.report.playing import layout_of
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd.panel._axes import time_unit
from labdd.panel._card import PlotCard, name_axis
from labdd.panel._qt import Qt, pg
from labdd.panel._style import BLUE, GREEN, GREY, VERMILION, faint, pen

_UNTIMED = Timing(slot=1.0, width=0.6, in_seconds=False)
_HEIGHT = 0.45


class Pulses(PlotCard):
    def __init__(self) -> None:
        super().__init__("Pulses")
        self.lanes = [self.add_area() for _ in "XYZ"]
        for row, (lane, colour) in enumerate(
            zip(self.lanes, (BLUE, VERMILION, GREEN), strict=True)
        ):
            lane.setPen(pen(colour))
            lane.setBrush(faint(colour, 110))
            lane.setPos(0, -row)
        self.y_axis.setTicks([[(-row, name) for row, name in enumerate("XYZ")]])
        self.mirror = pg.InfiniteLine(pen=pen(GREY, 1, Qt.PenStyle.DashLine))
        self.plot.addItem(self.mirror, ignoreBounds=True)
        self.plot.setMouseEnabled(True, False)
        self.plot.hideButtons()
        self.plot.getViewBox().setLimits(yMin=-2.5, yMax=0.5, minYRange=3)

    def show_sequence(self, played: tuple[str, Member] | None, timing: Timing | None) -> None:
        if not self.changed(played, timing):
            return
        self.plot.setVisible(played is not None)
        self.heading.setText(played[0] if played else "Pulses")
        if played is None:
            self.note.setText("No sequence yet.")
            return
        member = played[1]
        space, indices = member.space, np.array(member.indices)
        used = timing or _UNTIMED
        cycle = used.cycle(space)
        label, unit = "time (the model's units)" if timing else "slot", 1.0
        if used.in_seconds:
            name, unit = time_unit(cycle)
            label = f"time ({name})"
        name_axis(self.x_axis, label)
        time, drive = waveform(used, space, indices)
        drive *= _HEIGHT / (np.abs(drive).max() or 1.0)
        for lane, height in zip(self.lanes, drive.T, strict=True):
            lane.setPath(pg.arrayToQPath(time / unit, np.ascontiguousarray(height)))
        self.mirror.setPos(cycle / unit / 2)
        self.mirror.setVisible(space.mirror)
        self.plot.getViewBox().setLimits(xMin=-0.01 * cycle / unit, xMax=1.01 * cycle / unit)
        self.plot.setXRange(0, cycle / unit, padding=0.01)
        notes = [f"{layout_of(member, timing)}{', mirrored at the dashed line' * space.mirror}."]
        if used.z == "frame" and any(space.gates[index].along_z for index in indices):
            notes.append("Z turns the frame.")
        if timing is None:
            notes.append("The widths are not known.")
        self.note.setText(" ".join(notes))


def waveform(timing: Timing, space: SequenceSpace, indices: Integers) -> tuple[Floats, Floats]:
    """Times (n) and rotation rates (n, 3) that outline each pulse, from zero back to zero."""
    steps = 1 if timing.shape == "square" else max(min(4096 // space.length, 32), 4)
    times, rates = [np.zeros(1)], [np.zeros((1, 3))]
    for pulse in timing.train(space, indices):
        edges = pulse.start + pulse.width * np.linspace(0, 1, steps + 1)
        times.append(np.repeat(edges, 2))
        rates.append(np.pad(np.repeat(timing.rates(pulse, steps), 2, axis=0), ((1, 1), (0, 0))))
    return np.concatenate([*times, [timing.cycle(space)]]), np.concatenate([*rates, rates[0]])
