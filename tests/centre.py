"""One NV centre, as a lab would write its controller. It shares no physics with labdd."""

from functools import lru_cache

import numpy as np

import labdd
from labdd.instruments import PhotonController

STORAGE = 204.8e-6


def _then(first, second):
    """SU(2) matrices as their first columns, (a, b)."""
    (a, b), (c, d) = first, second
    return c * a - np.conj(d) * b, d * a + np.conj(c) * b


class Centre(PhotonController):
    """Three hyperfine lines, behind four switched `paths` or a flawed mixer, on a grid of 1 ns.

    Each path has its own gain and phase. A mixer has an image and a leak. Both have an echo.
    The turns that prepare and analyse are perfect. `seconds` and `taken` add up what was played.
    """

    WIDTH, DELAY = 40e-9, 10e-9
    overhead = 4.5e-6

    def __init__(self, seed=0, photons=0.1, contrast=0.3, *, paths=False, flawed=True, phases=None):
        self.timing = labdd.Timing(200e-9, self.WIDTH, z="frame")
        self.path_phases = phases or ((0, 90, 180, 270) if paths else None)
        self.photons, self.contrast = photons, contrast
        self.seconds, self.taken, self.rng = 0.0, 0, np.random.default_rng([seed, 1])
        rng = np.random.default_rng([seed, 23])

        def turned(low, high):
            return flawed * rng.uniform(low, high) * np.exp(2j * np.pi * rng.random())

        self.image, self.leak = (0, 0) if paths else (turned(0.02, 0.04), turned(1e-3, 3e-3))
        self.echo = turned(0.02, 0.04)
        self.path_errors = {phase: paths * turned(0.02, 0.05) for phase in (0, 90, 180, 270)}
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        lines = np.add.outer([-2.16e6, 0, 2.16e6], 0.15e6 * nodes)
        self.detunings, self.weights = 2 * np.pi * lines.ravel(), np.tile(weights, 3)
        self.weights /= self.weights.sum()
        self._slot = lru_cache(4096)(self._slot)
        self._channel = lru_cache(1024)(self._channel)

    def require_playable(self, space):
        super().require_playable(space)
        slot = self.timing.slot_of(space) * 1e9
        if slot < 50 or abs(slot - round(slot)) > 1e-6:
            raise labdd.InputError("A slot must be whole nanoseconds, and 50 or more.")

    def count(self, shots, repeats):
        excited = np.array([self.excited(shot) for shot in shots])
        for shot in shots:
            turning = sum(turn.angle for turn in shot.before + shot.after) / 180 * self.WIDTH
            stored = shot.cycles * len(shot.cycle.phases) * shot.cycle.slot
            self.seconds += repeats * (self.overhead + turning + stored)
        self.taken += repeats * len(shots)
        bright = repeats * self.brightness(shots)
        return self.rng.poisson([bright * (1 - self.contrast * excited), bright])

    def brightness(self, shots):
        return np.full(len(shots), self.photons)

    def excited(self, shot):
        first, last = self.turning(shot.before), self.turning(shot.after)
        if not shot.cycles:
            return abs(_then(first, last)[1]) ** 2
        stored, kept = self._channel(shot.cycle.phases, shot.cycle.slot, shot.cycles)
        coherent = np.abs(_then(_then(first, stored), last)[1]) ** 2 @ self.weights
        return 0.5 + (coherent - 0.5) * kept

    def turning(self, turns):
        total = 1.0, 0.0
        for turn in turns:
            assert self.path_phases is None or turn.phase in self.path_phases
            half, axis = np.radians(turn.angle) / 2, np.exp(1j * np.radians(turn.phase))
            total = _then(total, (np.cos(half), -1j * np.sin(half) * axis))
        return total

    def true_score(self, phases, slot, cycles):
        """The process infidelity of a cycle's phases, with None for an idle slot."""
        return float(self.true_scores_of([phases], slot, cycles)[0])

    def true_scores(self, batch):
        phases = [gate.phase for gate in batch.space.signed_gates]
        rows, slot = self.timing.slots(batch.space, batch.indices), self.timing.slot_of(batch.space)
        return self.true_scores_of([[phases[k] for k in row] for row in rows], slot, batch.cycles)

    def true_scores_of(self, rows, slot, cycles):
        """The same for many cycles of one length."""
        kinds = {phase: k for k, phase in enumerate({phase for row in rows for phase in row})}
        played = np.array([[kinds[phase] for phase in row] for row in rows])
        real = np.array([self._slot(phase, slot) for phase in kinds])
        perfect = [(1, 0) if p is None else (0, -1j * np.exp(1j * np.radians(p))) for p in kinds]
        # The perfect pulses go along as one more member of the line.
        table = np.concatenate([real, np.array(perfect)[..., None]], axis=2).swapaxes(0, 1)
        cycle = 1.0, 0.0
        for column in played.T:
            cycle = _then(cycle, table[:, column])
        a, b = _power(cycle, cycles)
        overlap = (a[:, -1:].conj() * a + b[:, -1:].conj() * b).real[:, :-1]
        pulses = cycles * (played != kinds.get(None, -1)).sum(axis=1)
        kept = _kept(slot * played.shape[1] * cycles, pulses)
        return 0.75 + (0.25 - overlap**2 @ self.weights) * kept

    def _channel(self, phases, slot, cycles):
        """The rotation of each member of the line, and what incoherent loss leaves."""
        cycle = 1.0, 0.0
        for phase in phases:
            cycle = _then(cycle, self._slot(phase, slot))
        time, pulses = slot * len(phases) * cycles, cycles * sum(p is not None for p in phases)
        return _power(cycle, cycles), _kept(time, pulses)

    def _slot(self, phase, slot):
        drive = 0
        if phase is not None:
            assert self.path_phases is None or phase in self.path_phases
            ideal = np.exp(1j * np.radians(phase))
            drive = ideal * (1 + self.path_errors.get(phase, 0)) + self.image * np.conj(ideal)
        gap = (slot - self.WIDTH) / 2
        late, total = min(self.DELAY, gap), (1.0, 0.0)
        pieces = [(gap, 0), (self.DELAY, 1), (self.WIDTH - self.DELAY, 1 + self.echo)]
        for time, share in [*pieces, (late, self.echo), (gap - late, 0)]:
            field = np.pi / self.WIDTH * (share * drive + self.leak)
            rate = np.sqrt(np.abs(field) ** 2 + self.detunings**2) + 1e-9
            sine = np.sin(rate * time / 2) / rate
            step = np.cos(rate * time / 2) - 1j * sine * self.detunings, -1j * sine * field
            total = _then(total, step)
        return total


def _kept(time, pulses):
    """Each pulse costs a little, and a wandering field costs more as the pulses thin out."""
    return np.exp(-1.3e-5 * pulses - 3e14 * time * (time / np.maximum(pulses, 1)) ** 2)


def _power(rotation, times):
    a, b = rotation
    half = np.arctan2(np.hypot(a.imag, np.abs(b)), a.real)
    along = np.sin(times * half) / np.maximum(np.sin(half), 1e-300)
    # Perfect pulses can leave exactly -1, where the ratio is 0 / 0 but multiplies nothing.
    along = np.clip(along, -times, times)
    return np.cos(times * half) + 1j * along * a.imag, along * b
