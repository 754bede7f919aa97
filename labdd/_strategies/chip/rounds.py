"""What each stage measures: the crosstalk, then the spacing, then the phases, then the verdict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from labdd._backend.chip import STATES, Chip, Experiment

from . import experiments, tuning
from .budget import Stage
from .crosstalk import decay_time
from .knowledge import Knowledge

STAGES = ("crosstalk", "fine crosstalk", "spacing", "phases", "confirm")
_SHORTEST = 0.4e-6  # The first echo tells ZZ apart up to 1 / its length: here 2 MHz and more.
_ROOM = 8  # Or this many pulse widths, so that the pulses are a small part of it.
_STEP = 5  # From one echo's length to the next. Each foresees the next one's phases with ease.
_SPARSE = 5  # An echo's spacing over the untuned padding's, since faulty pulses would bias it.
# The last echo is best about as long as the decay time. If that is short, closer pulses may help.
_OF_DECAY, _PULSES_A_DECAY = 0.8, 20
# Circuits for each of a qubit's six states. Two give an error bar, and six a good t-test.
_TUNING_REPEATS, _CONFIRMING_REPEATS = 2, 6
# Circuits that read |0⟩. A reported score needs as many shots of it as of the memory, nearly.
_ZEROS, _CONFIRMING_ZEROS = 4, 24


class Rounds:
    def __init__(self, chip: Chip, known: Knowledge, seed: int) -> None:
        self._chip, self._known, self._seed = chip, known, seed
        first = max(_SHORTEST, _ROOM * chip.width)
        self._echo_times = [first * _STEP**k for k in range(4)]
        self._sparse = _SPARSE * min(chip.spacings.values())

    def ahead(self) -> list[Stage]:
        """The stages after the last one measured, each as large as it can turn out."""
        known, overhead = self._known, self._chip.overhead
        done = max((STAGES.index(name) for name in known.stages), default=-1)
        echo = len(self._echo(1.0)) if known.pairs and done < 1 else 0
        memory, storage = len(STATES) * _TUNING_REPEATS, known.findings.storage_time
        parts = {
            "crosstalk": [(echo, time) for time in self._echo_times[:3]],
            "fine crosstalk": [(echo, self._echo_times[3])],
            "spacing": [(memory, storage)] * (tuning.MOST_SPACINGS + 1),
            "phases": [(memory, storage)] * tuning.MOST_REFINEMENTS,
            "confirm": [(len(STATES) * _CONFIRMING_REPEATS, storage)] * 3,
        }
        stages = []
        for name in STAGES[done + 1 :]:
            if parts[name][0][0]:
                each = [(len(self._readout(name)), 0.0), *parts[name]]
                seconds = sum(n * (time + self._chip.grid + overhead) for n, time in each)
                stages.append(Stage(name, len(each), sum(n for n, _ in each), seconds))
        return stages

    def experiments(self, stage: str, with_fine: bool = False) -> list[Experiment]:
        """`with_fine` is for a run that has no round to spare for the long echo."""
        if stage == "crosstalk":
            found = [self._echo(time) for time in self._echo_times[: 4 if with_fine else 3]]
        elif stage == "fine crosstalk":
            found = [self._fine_echo()]
        else:
            found = self._memories(stage)
        return [self._readout(stage), *(replace(one, name=stage) for one in found)]

    def _readout(self, stage: str) -> Experiment:
        zeros = _CONFIRMING_ZEROS if stage == "confirm" else _ZEROS
        return experiments.readout(list(self._known.tuning), zeros)

    def _echo(self, time: float, spacing: float | None = None) -> Experiment:
        on_grid = max(round(time / self._chip.grid), 1) * self._chip.grid
        qubits, pairs = list(self._known.tuning), self._known.pairs
        return experiments.echo(qubits, pairs, on_grid, spacing or self._sparse)

    def _fine_echo(self) -> Experiment:
        lasts = decay_time(self._known.echoes[-1], self._chip.near, self._chip.width)
        time = np.clip(_OF_DECAY * lasts, self._echo_times[1], self._echo_times[3])
        spacing = np.clip(lasts / _PULSES_A_DECAY, _ROOM * self._chip.width, self._sparse)
        return self._echo(float(time), float(spacing))

    def _memories(self, stage: str) -> list[Experiment]:
        """They share their random states, so that their differences do not depend on the draw."""
        known, chip = self._known, self._chip
        now, time = known.tuning, known.findings.storage_time
        rng = np.random.default_rng([self._seed, STAGES.index(stage)])
        repeats = _CONFIRMING_REPEATS if stage == "confirm" else _TUNING_REPEATS
        states = experiments.random_states(len(now), repeats, rng)
        untuned = Experiment(stage, list(now), states, states, time, "labdd")
        aware = replace(untuned, padding="context-aware")
        if stage == "confirm":
            return [replace(untuned, tuning=known.findings.to_json()), untuned, aware]
        propose = tuning.spacings if stage == "spacing" else tuning.refinements
        tried = [
            replace(untuned, tuning=known.with_tuning(candidate).to_json())
            for candidate in propose(now, chip.spacings, chip.closest, time)
        ]
        return [*tried, aware] if stage == "spacing" else tried
