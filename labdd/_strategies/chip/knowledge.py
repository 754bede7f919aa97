"""All that the rounds so far say about a chip. It follows from their readings alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from labdd._backend.chip import Chip
from labdd._record.chip import ChipFindings, ChipQubit, MeanScore, Pair

from . import crosstalk
from .readings import Corrected, Memory, Raw, Readout
from .tuning import Tuning, chosen
from .verdict import judged


class Knowledge:
    """`estimate` is the tuned padding's score, and `rival` that of Qiskit's pass, as last seen."""

    def __init__(self, chip: Chip, storage_time: float) -> None:
        self._chip = chip
        rows = tuple(
            ChipQubit(qubit, spacing=chip.spacings.get(qubit), left_out=chip.unusable.get(qubit))
            for qubit in chip.qubits
        )
        self.findings = ChipFindings(chip.device, storage_time, rows, coupling=chip.coupling)
        self.stages: set[str] = set()
        self.echoes: list[Corrected] = []
        self.estimate: MeanScore | None = None
        self.rival: MeanScore | None = None

    @property
    def tuning(self) -> dict[int, ChipQubit]:
        """Of the qubits that work."""
        return {row.qubit: row for row in self.findings.qubits if not row.left_out}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Where ZZ is looked for, among the qubits that work."""
        alive = self.tuning
        return [(a, b) for a, b in self._chip.near if a in alive and b in alive]

    def with_tuning(self, rows: Tuning) -> ChipFindings:
        changed = tuple(rows.get(row.qubit, row) for row in self.findings.qubits)
        return replace(self.findings, qubits=changed)

    def add(self, round_: Sequence[Raw]) -> None:
        """A round begins with its readout. One that was cut short gives what it has."""
        if len(round_) < 2:
            return
        readout = Readout(round_[0])
        dead = {qubit: ChipQubit(qubit, left_out=why) for qubit, why in readout.dead.items()}
        self.findings = self.with_tuning(dead)
        found = [Corrected(raw, readout) for raw in round_[1:]]
        stage = found[0].experiment.name
        self.stages |= {one.experiment.name for one in found}
        if found[0].experiment.padding == "echo":
            self.echoes += found
        if self.echoes and (dead or found[0].experiment.padding == "echo"):
            self._fit_pairs()
        if not self.tuning:
            return
        if stage == "confirm" and len(found) == 3:
            self._confirm(found)
        elif stage in ("spacing", "phases"):
            self._tune(found)

    def _fit_pairs(self) -> None:
        """A qubit that cannot be read may still flip, so its pairs are fitted, but not reported."""
        near, wanted = self._chip.near, set(self.pairs)
        fit = crosstalk.fit(self.echoes, near, self._chip.width)
        pairs = tuple(
            Pair(*pair, zz, error, pair in self._chip.coupling)
            for pair, zz, error in zip(near, fit.zz.tolist(), fit.errors.tolist(), strict=True)
            if pair in wanted and math.isfinite(error)
        )
        self.findings = replace(self.findings, pairs=pairs)

    def _tune(self, found: Sequence[Corrected]) -> None:
        alive, candidates, measured = list(self.tuning), [], []
        for one in found:
            if one.experiment.tuning is None:
                self.rival = MeanScore(*Memory.of(one, alive).mean())
            else:
                rows = ChipFindings.from_json(one.experiment.tuning).qubits
                candidates.append({row.qubit: row for row in rows})
                measured.append(Memory.of(one, alive))
        best = chosen(candidates, measured)
        self.findings = self.with_tuning(best)
        mean = sum(row.score or 0.0 for row in best.values()) / len(best)
        self.estimate = MeanScore(mean, measured[0].mean()[1])

    def _confirm(self, found: Sequence[Corrected]) -> None:
        alive = list(self.tuning)
        self.findings = done = judged(self.findings, *(Memory.of(one, alive) for one in found))
        self.estimate = done.tuned if done.tuning_stands else done.untuned
        self.rival = done.context_aware
