"""Aer's chip against closed forms, and the neighbourhoods against Aer."""

import math
from dataclasses import replace

import numpy as np
import pytest
from chips import LAYOUTS, chip, target_of
from qiskit import QuantumCircuit
from qiskit.providers import JobError

from labdd.sims._chip.exact import probabilities
from labdd.sims._chip.model import ChipModel, Transmon
from labdd.sims._chip.neighbourhood import chances
from labdd.sims._chip.timeline import Clock

TARGET, DT, PULSE = target_of(LAYOUTS[3]), 0.5e-9, 112


def by_aer(circuit, target, model, **keys):
    found = probabilities(circuit, target, model, **keys)
    values = np.arange(len(found))
    return np.array([found[values >> k & 1 == 1].sum() for k in range(circuit.num_clbits)])


def by_neighbourhoods(circuit, target, model, repeats=1):
    found = chances([Clock(target).timeline(circuit)] * repeats, model, np.random.default_rng(0))
    return np.mean([list(one.values()) for one in found], axis=0)


def ramsey(ticks, neighbour):
    """Qubit 1 from −Y, read along X, beside qubit 0 in |0⟩ or |1⟩."""
    circuit = QuantumCircuit(3, 1)
    if neighbour:
        circuit.x(0)
    circuit.sx(1)
    circuit.delay(ticks - PULSE, 1)
    circuit.rz(math.pi / 2, 1)
    circuit.sx(1)
    circuit.measure(1, 0)
    return circuit


@pytest.mark.parametrize("simulate", [by_aer, by_neighbourhoods])
@pytest.mark.parametrize("neighbour", [0, 1])
def test_an_excited_neighbour_raises_the_frequency_by_zz(simulate, neighbour):
    model = ChipModel({0: Transmon(), 1: Transmon(t2=40e-6, detuning=7e3)}, {(0, 1): 60e3})
    time = 6400 * DT
    # Under exp(-iHt), |1⟩ falls behind, and the vector turns from −Y towards −X.
    x = -math.sin(math.tau * (7e3 + 60e3 * neighbour) * time)
    expected = (1 - x * math.exp(-time / 40e-6)) / 2
    assert simulate(ramsey(6400, neighbour), TARGET, model)[0] == pytest.approx(expected, abs=1e-3)


def test_a_wandering_detuning_dephases_as_its_closed_form_says():
    model = ChipModel({1: Transmon(detuning=25e3, spread=5e3, wander=20e3, wander_time=4e-6)})
    time, tau = 10e-6, 4e-6
    wander = (math.tau * 20e3 * tau) ** 2 * (time / tau - 1 + math.exp(-time / tau))
    length = math.exp(-wander - (math.tau * 5e3 * time) ** 2 / 2)
    found = by_neighbourhoods(ramsey(20_000, 0), TARGET, model, repeats=1000)[0]
    assert found == pytest.approx((1 + length) / 2, abs=0.01)


@pytest.mark.parametrize(("flip_error", "within"), [(0.0, 0.006), (0.01, 0.03)])
def test_neighbourhoods_agree_with_the_whole_chip_on_eight_qubits(flip_error, within):
    """A faulty pulse tips a neighbour on the equator at first order, which a bit cannot follow."""
    backend = chip(8, seed=1, spread=0, wander=0, flip_error=flip_error)
    rng, circuit = np.random.default_rng(0), QuantumCircuit(8, 8)
    for qubit in range(8):
        circuit.sx(qubit)
        circuit.rz(rng.uniform(0, math.tau), qubit)
        cuts = sorted(rng.choice(2400, 8, replace=False))
        for k, steps in enumerate(np.diff([0, *cuts, 2400])):
            circuit.delay(16 * int(steps), qubit)
            circuit.x(qubit) if k < 8 else circuit.sx(qubit)
            circuit.rz(math.pi, qubit)
        circuit.measure(qubit, qubit)
    whole = by_aer(circuit, backend.target, backend.model)
    local = by_neighbourhoods(circuit, backend.target, backend.model)
    without_zz = by_neighbourhoods(circuit, backend.target, replace(backend.model, zz={}))
    assert abs(whole - local).max() < within
    assert abs(whole - without_zz).max() > 0.3


def test_a_pulse_off_the_grid_is_refused():
    with pytest.raises(JobError, match="no multiple of 16"):
        chip(3).run(ramsey(1001, 0))
