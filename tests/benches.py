"""Benches to search on, and the truth about them, found without labdd's survey."""

from fractions import Fraction

import numpy as np

import labdd

STORAGE = 204.8e-6
MEASURE = {"storage_time": STORAGE, "shots": 100}


class LabsOwn(labdd.FigureOfMerit):
    """A backend as a lab wrote it for the first release. It shares no code with the device.

    Pulses lie on a grid of 1 ns. With `memory`, each pulse takes on that share of the one in the
    slot before it, however long ago that was.
    """

    takes_cycles = takes_shots = True
    WIDTH, DELAY = 40e-9, 10e-9

    def __init__(self, seed, slot=200e-9, *, flawed=True, memory=0.0, members=7):
        self.timing = labdd.Timing(slot, self.WIDTH)
        rng = np.random.default_rng([seed, 7])

        def turned(low, high):
            return flawed * rng.uniform(low, high) * np.exp(2j * np.pi * rng.random())

        self.image, self.leak = turned(0.02, 0.04), turned(1e-3, 3e-3)
        self.echo, self.memory = turned(0.02, 0.04), memory * turned(1, 1)
        nodes, weights = np.polynomial.hermite_e.hermegauss(members)
        lines = np.add.outer([-2.16e6, 0, 2.16e6], 0.15e6 * nodes)
        self.detunings, self.weights = 2 * np.pi * lines.ravel(), np.tile(weights, 3)
        self.weights /= self.weights.sum()

    def plays(self, space):
        slot = self.timing.slot * space.stretch * 1e9
        flat = not any(gate.axis[2] for gate in space.gates)
        return flat and slot >= 50 and abs(slot - round(slot)) < 1e-6

    def shot_cost(self, sequences, shots):
        return 6 * sequences * shots

    def evaluate(self, batch):
        lost = self.infidelity(batch)
        if batch.shots is None:
            return labdd.Scores(lost)
        shots, rng = 6 * batch.shots, np.random.default_rng(batch.seed)
        flips = rng.binomial(shots, 0.02 + 0.96 * lost / 1.5)
        smoothed = (flips + 1) / (shots + 2)
        errors = np.sqrt(smoothed * (1 - smoothed) / shots)
        return labdd.Scores(1.5 * (flips / shots - 0.02) / 0.96, 1.5 * errors / 0.96)

    def infidelity(self, batch):
        space, slot = batch.space, self.timing.slot * float(batch.space.stretch)
        axes = np.array([complex(*gate.axis[:2]) for gate in space.signed_gates])
        ideal = axes[space.expand(batch.indices)]
        on = np.abs(ideal) > 0
        drives = self.drives(ideal) * on
        kinds, played = np.unique(drives.round(12), return_inverse=True)
        sa, sb = self._slot(kinds[:, None], slot)
        a, b = 1.0, 0.0
        for k in played.reshape(drives.shape).T:
            a, b = sa[k] * a - sb[k].conj() * b, sb[k] * a + sa[k].conj() * b
        half = np.arccos(np.clip(a.real, -1, 1))
        along = np.sin(batch.cycles * half) / np.maximum(np.sin(half), 1e-12)
        a, b = np.cos(batch.cycles * half) + 1j * along * a.imag, along * b
        undo = self.timing.leftover(space, batch.indices, batch.cycles)[:, None].conj()
        trace = undo[..., 0, 0] * a + undo[..., 1, 1] * a.conj()
        trace += undo[..., 1, 0] * b - undo[..., 0, 1] * b.conj()
        coherent = 1 - np.abs(trace) ** 2 / 4 @ self.weights
        time, pulses = slot * space.length * batch.cycles, on.sum(axis=1) * batch.cycles
        wear = 1.3e-5 * pulses + 3e14 * time * (time / np.maximum(pulses, 1)) ** 2
        return 0.75 + (coherent - 0.75) * np.exp(-wear)

    def drives(self, ideal):
        return ideal + self.image * ideal.conj() + self.memory * np.roll(ideal, 1, axis=1)

    def _slot(self, drive, slot):
        rabi, gap = np.pi / self.WIDTH, (slot - self.WIDTH) / 2
        late = min(self.DELAY, gap)
        pieces = [(gap, 0), (self.DELAY, 1), (self.WIDTH - self.DELAY, 1 + self.echo)]
        a, b = 1.0, 0.0
        for time, share in [*pieces, (late, self.echo), (gap - late, 0)]:
            field = rabi * (share * drive + self.leak)
            rate = np.sqrt(np.abs(field) ** 2 + self.detunings**2) + 1e-9
            sine = np.sin(rate * time / 2) / rate
            c, d = np.cos(rate * time / 2) - 1j * sine * self.detunings, -1j * sine * field
            a, b = c * a - d.conj() * b, d * a + c.conj() * b
        return a, b


class SwitchedPaths(LabsOwn):
    """No mixer: X, Y, −X and −Y each have a path, whose gain and phase are off by 2 to 4%."""

    def __init__(self, seed, slot=200e-9):
        super().__init__(seed, slot)
        sizes, turns = np.random.default_rng([seed, 8]).random((2, 4))
        self.paths = 1 + (0.02 + 0.02 * sizes) * np.exp(2j * np.pi * turns)
        self.image = self.leak = 0

    def plays(self, space):
        return super().plays(space) and not any((gate.phase or 0) % 90 for gate in space.gates)

    def drives(self, ideal):
        return ideal * self.paths[np.rint(np.angle(ideal) / (np.pi / 2)).astype(int) % 4]


class SlowShifter(LabsOwn):
    """A flawed mixer with faults that labdd's fitted qubit lacks.

    A pulse is weaker by `fault` after a step of a quarter turn in phase, but not after a half or a
    whole one. It also takes on half that share of the pulse three slots before it.
    """

    def __init__(self, seed, slot=200e-9, *, fault=0.015):
        super().__init__(seed, slot)
        self.fault = fault

    def drives(self, ideal):
        step = (ideal * np.roll(ideal, 1, axis=1).conj()).imag
        old = self.fault / 2 * np.roll(ideal, 3, axis=1)
        return super().drives(ideal) * (1 - self.fault * step**2) + old


def batch_of(merit, phases, slot, cycles, **more):
    """Rows of phases, each one whole cycle, with None for an idle slot."""
    names = [["I" if p is None else f"P{p % 360:.6f}" for p in row] for row in phases]
    used = sorted({name for row in names for name in row})
    stretch = Fraction(slot / merit.timing.slot).limit_denominator(10**6)
    space = labdd.SequenceSpace(used, len(names[0]), False, stretch=stretch)
    indices = np.array([[used.index(name) for name in row] for row in names])
    return labdd.Batch(space, indices, cycles, **more)


def true_score(merit, phases, slot, cycles):
    return float(merit.evaluate(batch_of(merit, [phases], slot, cycles)).values[0])


def textbook():
    """The phases of CPMG, XY4, XY8, XY16, KDD and UR6 to UR32."""
    xy8 = [0, 90, 0, 90, 90, 0, 90, 0]
    kdd = [p + offset for p in (0, 90, 0, 90) for offset in (30, 0, 90, 0, 30)]
    found = {"CPMG": [90, 90], "XY4": xy8[:4], "XY8": xy8, "KDD": kdd}
    found["XY16"] = xy8 + [p + 180 for p in xy8]
    for n in range(6, 33, 2):
        step = 720 / n if n % 4 == 0 else 180 * (n - 2) / n
        found[f"UR{n}"] = [step * k * (k - 1) / 2 % 360 for k in range(1, n + 1)]
    return found


def spaced_families(merit, spacings=100, storage=STORAGE):
    """Each (phases, slot, cycles) that the bench plays, on whole nanoseconds, to 1% in time."""
    for phases in textbook().values():
        wanted = storage / len(phases) / np.geomspace(50e-9, 6.4e-6, spacings)
        for cycles in np.unique(np.maximum(wanted.round(), 1)).astype(int).tolist():
            slot = round(storage / len(phases) / cycles, 9)
            fits = abs(slot * len(phases) * cycles / storage - 1) <= 0.005
            if fits and merit.plays(batch_of(merit, [phases], slot, cycles).space):
                yield phases, slot, cycles


def tuned_family(merit, spacings=100, storage=STORAGE):
    """The true score of the best family at its best spacing."""
    return min(true_score(merit, *member) for member in spaced_families(merit, spacings, storage))
