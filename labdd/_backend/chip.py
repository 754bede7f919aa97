"""The contract of a backend that reads many qubits in every shot."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from labdd._backend.merit import Batch, FigureOfMerit, Scores
from labdd._base.arrays import Floats
from labdd._base.errors import InputError

STATES = "01+-rl"
"""The states along +Z, −Z, +X, −X, +Y and −Y, as Qiskit labels them."""
Padding = Literal["none", "echo", "context-aware", "labdd"]
_ONE_QUBIT = (
    "{} is for one qubit, but this backend has `qubits`, whose padding a run tunes. "
    "Give it `qubit` and `slot` in their place."
)


@dataclass(frozen=True)
class Experiment:
    """Circuits that share one wait of `time` seconds. It travels as a batch's `details`.

    Each string of `prepare` is a circuit, with a letter of `STATES` for each of `qubits`. After
    the wait, the states in `expect` are turned into |0⟩, and every qubit is read.

    The padding "echo" plays `phases` on all qubits in unison, evenly spaced. "labdd" is labdd's
    own pass, with `tuning` as a run's findings or with none. `name` is for the strategy.
    """

    name: str
    qubits: Sequence[int]
    prepare: Sequence[str]
    expect: Sequence[str]
    time: float = 0.0
    padding: Padding = "none"
    phases: Sequence[float] = ()
    tuning: Mapping[str, Any] | None = None

    def __len__(self) -> int:
        return len(self.prepare)

    @classmethod
    def of(cls, batch: Batch) -> Experiment:
        if batch.details is None:
            raise InputError(_ONE_QUBIT.format("Scoring a sequence"))
        return cls(**batch.details)


class Chip(FigureOfMerit):
    """A batch is one `Experiment`, and its `shots` are for each circuit. Times are in seconds."""

    label = "process infidelity"
    takes_cycles = takes_shots = True

    device: str
    qubits: tuple[int, ...]
    coupling: tuple[tuple[int, int], ...]
    """The pairs among `qubits` that the coupling map has, with the lower number first."""
    near: tuple[tuple[int, int], ...]
    """Those, and the pairs that share a neighbour: where ZZ is looked for."""
    unusable: Mapping[int, str]
    """The qubits that the device itself gives up on, and why."""
    grid: float
    """Every wait is a multiple of it."""
    width: float
    """The longest π pulse. From the middle of a preparation to that of its undoing is the wait
    and one `width`."""
    spacings: Mapping[int, float]
    """Between the pulses of the untuned padding, for each qubit that works."""
    closest: float
    """The least spacing to try."""
    overhead: float
    """What a shot takes beside its wait."""
    fewest_shots: int = 1
    """Of one circuit."""

    def shots_within(self, shots: int) -> int:
        """The most shots of a circuit, up to so many, that it takes exactly as asked."""
        return shots

    @abstractmethod
    def sample(self, batches: Sequence[Batch]) -> Iterator[Floats]:
        """For each batch of a round, the share of shots that read 1: (circuits, qubits)."""

    def evaluate(self, batch: Batch) -> Scores:
        (scores,) = self.evaluate_round([batch])
        return scores

    def evaluate_round(self, batches: Sequence[Batch]) -> Iterator[Scores]:
        """The score is only the mean of the readings. The strategy works from all of them."""
        for ones in self.sample(batches):
            scores = Scores([ones.mean()], [ones.mean(axis=1).std() / len(ones) ** 0.5])
            scores.details = ones
            yield scores

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        costs: list[tuple[int, float | None]] = []
        for batch in batches:
            experiment = Experiment.of(batch)
            shots = len(experiment) * (batch.shots or 0)
            costs.append((shots, shots * (experiment.time + self.overhead)))
        return costs


def require_one_qubit(merit: FigureOfMerit, what: str) -> None:
    if isinstance(merit, Chip):
        raise InputError(_ONE_QUBIT.format(what))
