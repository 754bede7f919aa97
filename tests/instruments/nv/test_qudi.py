"""The export for qudi, run on the few names that it takes from qudi.

tests/benchmarks/qudi_samples.py runs it in qudi itself.
"""

import logging
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from centre import Centre

import labdd
from labdd._cli import main
from labdd._results.export.cycle import Cycle
from labdd._results.export.qudi import qudi


class Named(list):
    def __init__(self, name, rotating_frame=None):
        self.name, self.rotating_frame, self.measurement_information = name, rotating_frame, {}


class Base:
    """Its elements are (nanoseconds, what is on)."""

    sample_rate, rabi_period, laser_length, wait_time = 1e9, 80e-9, 3e-6, 1e-6
    microwave_channel, microwave_amplitude, microwave_frequency = "a_ch1", 0.25, 1e8
    laser_channel, gate_channel, sync_channel = "d_ch1", "", ""
    digital_channels = frozenset(f"d_ch{k}" for k in range(1, 7))
    log = logging.getLogger("qudi")

    def _get_idle_element(self, length, increment):
        return length * 1e9, None

    def _get_mw_element(self, length, increment, amp, freq, phase):
        return length * 1e9, phase

    def _get_trigger_element(self, length, increment, channels):
        return length * 1e9, 90 * (int(channels[-1]) - 2)

    def _get_laser_gate_element(self, length, increment):
        return length * 1e9, "laser"

    def _get_delay_gate_element(self):
        return 500, None

    def _add_trigger(self, created_blocks, block_ensemble):
        pass

    def _get_ensemble_count_length(self, ensemble, created_blocks):
        return 1.0


@pytest.fixture
def load(monkeypatch):
    names = SimpleNamespace(
        PredefinedGeneratorBase=Base, PulseBlock=Named, PulseBlockEnsemble=Named
    )
    monkeypatch.setitem(sys.modules, "qudi.logic.pulsed.pulse_objects", names)

    def load(text, **settings):
        exec(text, found := {})
        generator = found["LabddGenerator"]()
        vars(generator).update(settings)
        return generator

    return load


def exported(gates, timing=None, cycles=3):
    gates = [labdd.SequenceSpace([gate], 2).gates[0] for gate in gates]
    timing = timing or labdd.Timing(200e-9, 40e-9)
    return "\n".join(qudi(Cycle(tuple(gates), timing, (), cycles=cycles)))


def played(generator, **arguments):
    """The pulses as (start, length, phase), and the population of |1⟩ at each laser pulse."""
    blocks, (ensemble,), _ = generator.generate_labdd(**arguments)
    assert ensemble.rotating_frame
    named = {block.name: block for block in blocks}
    now = 0.0
    state, pulses, readouts = np.array([1, 0j]), [], []
    for length, what in (part for name, more in ensemble for part in named[name] * (more + 1)):
        if what == "laser":
            readouts.append(abs(state[1]) ** 2)
            state = np.array([1, 0j])
        elif what is not None:
            pulses.append((round(now, 6), round(length, 6), what))
            half, axis = np.pi * length / 80, np.exp(1j * np.radians(what))
            flipped = state[::-1] * [axis.conjugate(), axis]
            state = np.cos(half) * state - 1j * np.sin(half) * flipped
        now += length
    assert len(readouts) == ensemble.measurement_information["number_of_lasers"]
    return pulses, readouts


@pytest.mark.parametrize(
    ("gates", "paths"),
    [([36, "I", 100, 270], ""), ([0, 90, "I", 0], "d_ch2, d_ch3")],
)
def test_each_point_has_its_pulses_and_ends_bright_then_dark(load, gates, paths):
    pulses, readouts = played(load(exported(gates)), num_of_points=3, path_channels=paths)
    wanted = [(100 + 200 * k, 40, phase) for k, phase in enumerate(gates * 3) if phase != "I"]
    assert pulses[1:10] == wanted
    assert pulses[10][0] == 20 + 12 * 200
    assert readouts == pytest.approx([0, 1] * 3, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "paths", "cause"),
    [
        ({"microwave_channel": "d_ch2"}, "", "would drop every phase"),
        ({}, "d_ch2 d_ch3", "pulse at 270 degrees"),
        ({}, "d_ch1 d_ch3", "d_ch1, which is no free"),
        ({"sample_rate": 1.23e9}, "", "whole number of samples"),
    ],
)
def test_what_would_change_the_sequence_is_refused(load, settings, paths, cause):
    with pytest.raises(ValueError, match=cause):
        load(exported([0, 270]), **settings).generate_labdd(path_channels=paths)


def test_another_rabi_period_is_warned_of(load, caplog):
    load(exported([0, 90]), rabi_period=100e-9).generate_labdd()
    assert "Rabi period of 80 ns" in caplog.text


def test_pulses_that_qudi_lacks_are_not_exported():
    with pytest.raises(labdd.InputError, match="has Z"):
        exported(["X", "Z"])
    with pytest.raises(labdd.InputError, match="gaussian"):
        exported(["X", "Y"], labdd.Timing(200e-9, 40e-9, "gaussian"))


def test_the_command_exports_the_recommendation(load, tmp_path, capsys):
    space, measure = labdd.SequenceSpace("signed_xy", 8), {"cycles": 2, "shots": 1000}
    keys = {"evaluations": 60, "optimizer": "random", "baselines": [], "out": tmp_path / "run"}
    labdd.optimize(Centre(photons=100), space, measure=measure, **keys)
    texts = []
    for kind in ("qudi", "phases"):
        capsys.readouterr()
        assert main(["export", str(tmp_path / "run"), "--format", kind]) == 0
        texts.append(capsys.readouterr().out)
    phases = [float(line) for line in texts[1].splitlines() if line[0] not in "#I"]
    pulses, _ = played(load(texts[0]), alternating=False)
    assert [phase for _, _, phase in pulses[1:-1]] == 2 * phases
