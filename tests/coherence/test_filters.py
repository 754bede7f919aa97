"""Filter functions against the filter_functions library, and exponents against correlations."""

import filter_functions as ff
import numpy as np
import pytest
from spectral import PAULIS, Noise, flicker, line

from labdd import Timing
from labdd._sequences.families import period
from labdd._strategies.coherence.filters import filter_function, weights


@pytest.mark.parametrize("shape", ["square", "gaussian"])
@pytest.mark.parametrize(("family", "cycles"), [("Hahn", 1), ("XY8", 1), ("XY16", 2)])
def test_against_the_filter_functions_library(family, cycles, shape):
    timing = Timing(1.0, 0.25, shape)
    gates = period("XY8")[:1] if family == "Hahn" else period(family) * cycles
    steps, rates = zip(*(s for gate in gates for s in timing.segments(gate, 1.0)), strict=True)
    rates = np.array(rates)
    sequence = ff.PulseSequence(
        [[PAULIS[k + 1] / 2, rates[:, k]] for k in (0, 1)],
        [[PAULIS[3] / 2, np.ones(len(steps))]],
        steps,
        ff.Basis.pauli(1),
    )
    frequencies = np.linspace(0.013, 5.9, 300)
    # The part that stays along z dephases. Its basis is σ / √2, and the noise acts through σ / 2.
    theirs = 2 * np.abs(sequence.get_control_matrix(2 * np.pi * frequencies)[0, 3]) ** 2
    ours = filter_function(frequencies, len(gates), 1.0, timing)
    assert ours == pytest.approx(theirs, rel=0.02, abs=1e-4 * theirs.max())


@pytest.mark.parametrize("pulses", [1, 8, 72, 4096])
@pytest.mark.parametrize("frequency", [1e5, 3e5, 2e6])
def test_the_exponent_against_a_sum_over_correlations(pulses, frequency):
    noise, spacing = Noise(flicker(1e3, 10, 1e8) + line(400, 3e5), white=2), 0.5 / frequency
    grid = np.geomspace(1e2, 1e9, 1100)
    ours = weights(grid, pulses, spacing, Timing(1e-6, 1e-12)) @ noise.density(grid)
    edges = spacing * np.array([0, *np.arange(pulses) + 0.5, pulses])
    assert ours == pytest.approx(noise.exponent(edges), rel=0.015)


def test_white_noise_in_the_first_passband_costs_eight_t_s():
    grid = np.geomspace(1e3, 1e9, 1000)
    first = weights(grid, 512, 1e-6, Timing(1e-6, 1e-12))[grid < 1e6].sum()
    assert first == pytest.approx(8 * 512e-6, rel=0.002)
