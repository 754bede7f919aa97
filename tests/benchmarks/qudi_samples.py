"""Has qudi itself sample an export, and reads the pulses' times and phases from the samples.

qudi is large, so it gets an environment of its own, and labdd is not needed there:

    labdd export RUN --format qudi --out methods/labdd_method.py
    labdd export RUN --format phases --out phases.txt
    python -m venv qudi && qudi/bin/pip install qudi-iqo-modules==1.0.0
    qudi/bin/python tests/benchmarks/qudi_samples.py methods phases.txt
"""

import re
import sys
import tempfile
import weakref
from pathlib import Path

import numpy as np
from qudi.hardware.dummy.pulser_dummy import PulserDummy
from qudi.logic.pulsed.sequence_generator_logic import SequenceGeneratorLogic

RATE, CARRIER = 1e9, 100e6


class Main:
    """qudi's modules want a reference to its application."""


def generator(folder, assets):
    main = weakref.ref(Main)
    pulser = PulserDummy(qudi_main_weakref=main, name="pulser", config={})
    pulser.module_state.activate()
    config = {
        "additional_predefined_methods_path": folder,
        "assets_storage_path": assets,
        "disable_benchmark_prompt": True,
    }
    logic = SequenceGeneratorLogic(qudi_main_weakref=main, name="generator", config=config)
    logic.pulsegenerator = lambda: pulser
    logic.module_state.activate()
    logic.set_pulse_generator_settings(sample_rate=RATE)
    return logic, pulser


def sampled(logic, pulser, **arguments):
    """Each channel's samples, as they are handed to the pulse generator."""
    found, write = {}, pulser.write_waveform

    def keep(name, analog_samples, digital_samples, **more):
        found.update(analog_samples | digital_samples)
        return write(name, analog_samples, digital_samples, **more)

    pulser.write_waveform = keep
    logic.generate_predefined_sequence("labdd", {"alternating": False, **arguments})
    logic.sample_pulse_block_ensemble("labdd")
    del pulser.write_waveform
    return found


def main(folder, listing):
    text = Path(listing).read_text()
    slot = round(float(re.search(r"slots of (\S+) ns", text)[1]))
    width = round(float(re.search(r"(\S+) ns long", text)[1]))
    cycles = int(re.search(r"Play it (\d*)", text)[1] or 1)
    slots = [line for line in text.splitlines() if line[0] != "#"] * cycles
    first = width // 2 + (slot - width) // 2
    pulses = [(first + k * slot, float(phase)) for k, phase in enumerate(slots) if phase != "I"]
    stored, on = slice(width // 2, width // 2 + slot * len(slots)), np.arange(width)

    with tempfile.TemporaryDirectory() as assets:
        logic, pulser = generator(str(Path(folder).resolve()), assets)
        logic.set_generation_parameters(
            microwave_frequency=CARRIER, microwave_amplitude=0.25, rabi_period=2e-9 * width
        )
        samples = sampled(logic, pulser)["a_ch1"]
        wanted = np.zeros(len(samples))
        for start, phase in pulses:
            wanted[start + on] = np.sin(
                2 * np.pi * CARRIER * (start + on) / RATE + np.radians(phase)
            )
        scale = samples[stored] @ wanted[stored] / (wanted[stored] @ wanted[stored])
        error = np.abs(samples[stored] / scale - wanted[stored]).max()
        print(
            f"analog: {len(pulses)} pulses, and no sample off by more than {error:.1g} of the peak"
        )
        assert error < 1e-5

        if {phase for _, phase in pulses} <= {0, 90, 180, 270}:
            logic.set_generation_parameters(laser_channel="a_ch2")  # It has only four markers.
            channels = sorted(logic.digital_channels)[:4]
            found = sampled(logic, pulser, path_channels=", ".join(channels))
            for number, channel in enumerate(channels):
                wanted = np.zeros(len(found[channel]), bool)
                for start, phase in pulses:
                    wanted[start + on] = phase == 90 * number
                assert np.array_equal(found[channel][stored], wanted[stored])
            print(f"switched: every sample of {', '.join(channels)} is right")

        logic.set_generation_parameters(microwave_channel="d_ch2")
        try:
            logic.generate_methods["labdd"]()
        except ValueError as refusal:
            print(f"digital: {refusal}")
        else:
            raise AssertionError("A digital microwave channel was accepted.")


if __name__ == "__main__":
    main(*sys.argv[1:])
