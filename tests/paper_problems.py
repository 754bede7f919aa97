"""The experiments of arXiv:1604.00279, shared by the tests and the benchmarks."""

from typing import NamedTuple

import labdd
from labdd.sims import Bath, paper_hamiltonian


class Experiment(NamedTuple):
    length: int
    slot: float
    printed: str
    """The best sequence, as the paper's appendix prints it."""

    @property
    def space(self):
        return labdd.SequenceSpace("pauli", self.length)

    def bath(self, seed, coupling=(1, 1, 1), **keys):
        return Bath(paper_hamiltonian(seed, coupling=coupling), self.slot, **keys)


EXPERIMENTS = {
    "E1": Experiment(32, 0.002, "XYXZXYXZZXYXZXYX"),
    "E2": Experiment(64, 0.004, "ZZXZZZXZZXZXXXZXXXZXXZXXXZXZZXZZ"),
    "E3": Experiment(
        128, 0.004, "ZXZZYXYZYXYXYYXYYYYXYYYXYYXYXYXYYZXZYZXZYXYXXYXYXYXYYXYYYXYXXYXX"
    ),
}


def score(merit, space, sequence, cycles=1):
    return float(merit.evaluate(labdd.Batch(space, space.parse(sequence)[None], cycles)).values[0])
