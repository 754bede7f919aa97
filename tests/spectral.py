"""A lab's own backend, as the last release allowed, on a qubit with any spectrum.

It shares no physics with labdd: it sums the noise's correlations over pairs of pulse edges.
"""

from fractions import Fraction

import numpy as np
from scipy.optimize import brentq

import labdd

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TO_CHI = np.einsum("iab,mbc,jcd,nda->ijmn", PAULIS, PAULIS, PAULIS, PAULIS).conj() / 8
PREPARED = np.array([[1, 1, 1, 1], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, -1]], dtype=float)


class Noise:
    """Damped oscillators, each (variance in Hz², centre in Hz, half width in Hz), and a floor."""

    def __init__(self, modes=(), white=0.0):
        self.variances, self.centres, self.widths = np.reshape(modes, (-1, 3)).T
        self.white = white

    def density(self, frequencies):
        f = np.asarray(frequencies)[..., None]
        shapes = sum(1 / ((f + s * self.centres) ** 2 + self.widths**2) for s in (1, -1))
        return (shapes * self.widths / np.pi) @ self.variances + self.white

    def exponent(self, edges):
        """Half the variance of the phase, when its sign changes at each inner edge."""
        rates = 2 * np.pi * (self.widths - 1j * self.centres)
        rates = rates if self.centres.any() else rates.real  # Real numbers are far quicker.
        signs, spans = (-1.0) ** np.arange(len(edges) - 1), np.diff(edges)
        if len(spans) > 3:  # Evenly spaced, so that pairs at one lag can be counted at once.
            assert np.allclose(spans[1:-1], spans[1]) and np.isclose(spans[0], spans[-1])
        steps = np.diff(signs, prepend=0, append=0)
        inner, count = edges[1:-1], len(edges) - 2
        lags = np.concatenate([inner - inner[:1], inner, edges[-1] - inner, edges[-1:]])
        pairs = np.concatenate(
            [
                4 * (-1.0) ** np.arange(count) * (count - np.arange(count)),
                steps[0] * steps[1:-1],
                steps[-1] * steps[1:-1],
                steps[:1] * steps[-1],
            ]
        )
        x = np.outer(rates, lags)
        twice_integrated = np.where(abs(x) < 1e-4, x * x * (1 / 2 - x / 6), np.expm1(-x) + x)
        coloured = -(twice_integrated @ pairs / rates**2).real @ self.variances
        return 4 * np.pi**2 * coloured + np.pi**2 * self.white * edges[-1]


def flicker(amplitude, low, high):
    """Modes whose sum is amplitude² / f between `low` and `high`."""
    widths = np.exp(np.arange(np.log(low), np.log(high), 1.5))
    return [(amplitude**2 * 1.5, 0, width) for width in widths]


def line(height, centre, share=0.2):
    """A Lorentzian whose full width is this share of its frequency."""
    return [(height * np.pi * centre * share / 2, centre, centre * share / 2)]


class Qubit(labdd.FigureOfMerit):
    takes_cycles = takes_shots = measures_process = True

    def __init__(
        self,
        noise,
        *,
        t1=np.inf,
        slot=200e-9,
        width=20e-9,
        grid=4e-9,
        apart=0.0,
        depolarising=0.0,
        dephasing=0.0,
        readout=0.02,
        contrast=1.0,
        echo=None,
    ):
        """`depolarising` and `dephasing` are for each pulse; `echo(edges)` scales the coherence."""
        self.noise, self.t1, self.grid, self.apart = noise, t1, grid, apart
        self.depolarising, self.dephasing, self.echo = depolarising, dephasing, echo
        self.readout, self.contrast = readout, contrast
        self.timing = labdd.Timing(slot, width)
        self.shots = self.batches = 0

    def plays(self, space):
        slot = self.timing.slot * float(space.stretch)
        on_grid = abs(slot / self.grid - round(slot / self.grid)) < 1e-6
        in_plane = all(gate.axis[2] == 0 for gate in space.gates)
        return on_grid and in_plane and slot >= max(self.apart, self.timing.width) * (1 - 1e-9)

    def shot_cost(self, sequences, shots):
        return 6 * sequences * shots

    def lengths(self, edges):
        """Of the transverse and the longitudinal Bloch vector."""
        pulses = len(edges) - 2
        along = np.exp(-edges[-1] / self.t1 - pulses * self.depolarising)
        rest = edges[-1] / (2 * self.t1) + pulses * (self.depolarising + self.dephasing)
        across = np.exp(-self.noise.exponent(edges) - rest)
        return across * (self.echo(edges) if self.echo else 1), along

    def t2(self, pulses, near):
        def excess(time):
            centres = (np.arange(pulses) + 0.5) / max(pulses, 1)
            return self.lengths(time * np.array([0, *centres, 1]))[0] - np.exp(-1)

        times = near * np.geomspace(1 / 30, 30, 200)
        first = next(k for k, time in enumerate(times) if excess(time) < 0)
        return brentq(excess, times[first - 1], times[first], xtol=near * 1e-6)

    def _transfer(self, batch, row):
        assert self.plays(batch.space)
        space, slot = batch.space, self.timing.slot * float(batch.space.stretch)
        driven = np.array([not space.signed_gates[k].idle for k in space.expand(row)])
        centres = np.flatnonzero(np.tile(driven, batch.cycles)) + 0.5
        across, along = self.lengths(slot * np.array([0, *centres, space.length * batch.cycles]))
        return np.diag([1, *(self.contrast * np.array([across, across, along]))])

    def _read(self, bloch, shots, rng):
        seen = 1 - 2 * self.readout
        return (2 * rng.binomial(shots, (1 + seen * bloch) / 2) / shots - 1) / seen

    def evaluate(self, batch):
        rng = np.random.default_rng(batch.seed)
        bloch = np.array([np.diag(self._transfer(batch, row))[1:] for row in batch.indices])
        read = self._read(bloch, 2 * batch.shots, rng)
        return labdd.Scores((3 - read.sum(axis=1)) / 4, 0.3 / np.sqrt(batch.shots))

    def process_matrix(self, batch):
        self.batches += 1
        self.shots += 12 * len(batch) * batch.shots
        bloch = np.array([self._transfer(batch, row) for row in batch.indices]) @ PREPARED
        bloch[:, 1:] = self._read(bloch[:, 1:], batch.shots, np.random.default_rng(batch.seed))
        return np.einsum("ijmn,kij->kmn", TO_CHI, bloch @ np.linalg.inv(PREPARED))


def device_t2(device, pulses, near):
    """From the device's exact process matrix, at spacings that no grid limits."""
    phases = {0: ["I"], 1: ["X"]}.get(pulses, "XYXYYXYX")

    def excess(time):
        stretch = Fraction(time / max(pulses, 1) / device.timing.slot).limit_denominator(10**6)
        space = labdd.SequenceSpace(["I", "X", "Y"], len(phases), False, stretch=stretch)
        batch = labdd.Batch(space, space.parse("".join(phases))[None], max(pulses // 8, 1))
        transfer = 4 * np.tensordot(TO_CHI.conj(), device.process_matrix(batch)[0], 2).real
        return np.linalg.norm(transfer[1:3, 1:3]) / np.sqrt(2) - np.exp(-1)

    return brentq(excess, near / 1.5, near * 1.5, xtol=near * 1e-4)


class Changing(Qubit):
    """The qubit `usual`, but `other` from shot `start` to shot `end` of the run."""

    def __init__(self, usual, other, start, end=np.inf):
        vars(self).update(vars(usual))
        self.usual, self.other, self.span = usual, other, (start, end)

    def process_matrix(self, batch):
        changed = self.span[0] <= batch.shots_before < self.span[1]
        return (self.other if changed else self.usual).process_matrix(batch)
