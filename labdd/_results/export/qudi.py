"""A cycle as a Python file that qudi loads as a predefined generate method."""

from __future__ import annotations

from collections.abc import Iterator
from string import Template

from labdd._base.errors import InputError
from labdd._results.export.cycle import Cycle

_METHOD = Template('''\
import numpy as np
from qudi.logic.pulsed.pulse_objects import PredefinedGeneratorBase, PulseBlock, PulseBlockEnsemble

SLOT, WIDTH = $slot, $width  # In seconds. A pi pulse lies in the middle of its slot.
# Each slot's pulse, in degrees from X toward Y. None is an idle slot.
PHASES = [
$phases
]


class LabddGenerator(PredefinedGeneratorBase):
    def generate_labdd(
        self,
        name="labdd",
        cycles_start=$cycles,
        cycles_step=1,
        num_of_points=1,
        initial_phase=0.0,
        alternating=True,
        path_channels="",
    ):
        """A pi/2 pulse, the cycles, a pi/2 pulse that returns the spin to |0>, and a readout.

        With alternating, each point is repeated with the spin sent to |1>.
        For switched phases, path_channels names the digital channels of 0, 90, 180 and 270
        degrees, or of the first two, as in "d_ch3, d_ch4".
        """
        paths = dict(zip((0, 90, 180, 270), path_channels.replace(",", " ").split()))
        self._require_playable(paths)
        counts = cycles_start + cycles_step * np.arange(num_of_points)
        if num_of_points < 1 or counts.min() < 1:
            raise ValueError("Each point needs one cycle or more.")

        cycle = PulseBlock(name=name + "_cycle")
        lead = np.floor((SLOT - WIDTH) / 2 * self.sample_rate + 1e-6) / self.sample_rate
        for phase in PHASES:
            if phase is None:
                cycle.extend(self._idle(SLOT))
            else:
                pulse = self._pulse(WIDTH, phase, paths)
                cycle.extend([*self._idle(lead), pulse, *self._idle(SLOT - WIDTH - lead)])
        start = PulseBlock(name=name + "_start")
        start.append(self._quarter_turn(initial_phase, paths))
        blocks, ensemble = [start, cycle], PulseBlockEnsemble(name=name, rotating_frame=True)

        for point, count in enumerate(counts.tolist()):
            azimuth = initial_phase - 90  # A pi pulse reflects the spin in its own axis.
            for phase in [phase for phase in PHASES if phase is not None] * count:
                azimuth = (2 * phase - azimuth) % 360
            for turn in (-90, 90) if alternating else (-90,):
                end = PulseBlock(name=f"{name}_{'bright' if turn < 0 else 'dark'}_{point}")
                end.append(self._quarter_turn(round(azimuth + turn, 4) % 360, paths))
                end.append(self._get_laser_gate_element(length=self.laser_length, increment=0))
                end.append(self._get_delay_gate_element())
                end.append(self._get_idle_element(length=self.wait_time, increment=0))
                blocks.append(end)
                for block, times in ((start, 1), (cycle, count), (end, 1)):
                    ensemble.append((block.name, times - 1))  # It counts the repeats after one.

        self._add_trigger(created_blocks=blocks, block_ensemble=ensemble)
        ensemble.measurement_information.update(
            alternating=alternating,
            laser_ignore_list=[],
            controlled_variable=counts * len(PHASES) * SLOT,
            units=("s", ""),
            labels=("Storage time", "Signal"),
            number_of_lasers=num_of_points * (2 if alternating else 1),
            counting_length=self._get_ensemble_count_length(
                ensemble=ensemble, created_blocks=blocks
            ),
        )
        return blocks, [ensemble], []

    def _require_playable(self, paths):
        if not paths and not self.microwave_channel.startswith("a"):
            raise ValueError(
                f"The microwave channel {self.microwave_channel} is digital, and would drop every "
                "phase. Use an analog channel, or give path_channels."
            )
        channels = list(paths.values())
        for channel in channels:
            is_taken = channel in (self.laser_channel, self.gate_channel, self.sync_channel)
            if channel not in self.digital_channels or is_taken or channels.count(channel) > 1:
                raise ValueError(f"path_channels has {channel}, which is no free digital channel.")
        for time in (SLOT, WIDTH):
            if abs(time * self.sample_rate - round(time * self.sample_rate)) > 1e-3:
                raise ValueError(
                    f"{time * 1e9:g} ns is not a whole number of samples at "
                    f"{self.sample_rate / 1e9:g} GS/s. Use another sample rate."
                )
        if abs(self.rabi_period / 2 - WIDTH) > 0.01 * WIDTH:
            self.log.warning(
                f"The sequence was scored with pi pulses of {WIDTH * 1e9:g} ns, and is played so, "
                f"but rabi_period is {self.rabi_period * 1e9:g} ns. Set the microwave power for a "
                f"Rabi period of {2 * WIDTH * 1e9:g} ns."
            )

    def _idle(self, length):
        return [self._get_idle_element(length=length, increment=0)] if length > 1e-15 else []

    def _quarter_turn(self, phase, paths):
        if paths and phase % 360 not in paths:  # The long way round the opposite axis.
            return self._pulse(3 * WIDTH / 2, phase + 180, paths)
        return self._pulse(WIDTH / 2, phase, paths)

    def _pulse(self, length, phase, paths):
        if not paths:
            amplitude, frequency = self.microwave_amplitude, self.microwave_frequency
            return self._get_mw_element(
                length=length, increment=0, amp=amplitude, freq=frequency, phase=phase
            )
        if phase % 360 not in paths:
            raise ValueError(
                f"The sequence has a pulse at {phase % 360:g} degrees, but path_channels has "
                f"only {', '.join(map(str, paths))}."
            )
        return self._get_trigger_element(length=length, increment=0, channels=paths[phase % 360])
''')
_A_LINE = 8


def qudi(cycle: Cycle) -> Iterator[str]:
    """qudi's microwave element is a square pulse with a phase, so nothing else can be played."""
    timing = cycle.timing
    if timing.shape != "square":
        raise InputError(
            f"The run's pulses are {timing.shape}, but qudi's are square. Use --format phases."
        )
    if lifted := sorted({g.name for g in cycle.gates if g.phase is None and cycle.pulses(g)}):
        raise InputError(
            f"The sequence has {', '.join(lifted)}, which is not one pulse with a phase, so qudi "
            "cannot play it. Use --format phases."
        )
    phases = ["None" if gate.phase is None else f"{gate.phase:.10g}" for gate in cycle.gates]
    rows = [phases[start : start + _A_LINE] for start in range(0, len(phases), _A_LINE)]
    method = _METHOD.substitute(
        slot=f"{timing.slot:.12g}",
        width=f"{timing.width:.12g}",
        cycles=cycle.cycles,
        phases="\n".join(f"    {', '.join(row)}," for row in rows),
    )
    header = [
        "A generate method for qudi, written by labdd. Put this file in the folder that is",
        "additional_predefined_methods_path of your sequence_generator_logic.",
        *cycle.about,
    ]
    return iter([*(f"# {line}" for line in header), *method.splitlines()])
