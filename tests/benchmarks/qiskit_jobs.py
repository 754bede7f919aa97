"""The jobs that a search sends to a Qiskit backend, beside the estimate of `labdd check`.

    python tests/benchmarks/qiskit_jobs.py

The device model gives the scores, on the template's qubit. The real backend says which spaces it
plays, what a batch costs, and how many jobs each round takes.
"""

from qiskit_ibm_runtime.fake_provider import FakeKingston

import labdd
from labdd._cli.jobs import estimate_jobs
from labdd._record.reader import RunReader
from labdd.instruments import QiskitBackend
from labdd.sims import Device

QUBIT = {"t1": 2e-4, "t2": 1.5e-4, "detuning": 1e5, "flip_error": 0.03, "readout_error": 0.01}
MEASURE = {"storage_time": "30.72 us", "shots": 100}
RUNS = [  # The shots, the space, and the most circuits in a job.
    (500_000, None, None),
    (2_000_000, None, None),
    (2_000_000, labdd.SequenceSpace("signed_xy", 32), None),
    (10_000_000, None, None),
    (2_000_000, None, 100),
]


class Counted(Device):
    def __init__(self, max_circuits):
        kind = type("Limited", (FakeKingston,), {"max_circuits": max_circuits})
        self.real, self.jobs = QiskitBackend(kind(), slot=96e-9), 0
        super().__init__(QUBIT, self.real.timing)
        self.plays, self.shot_cost = self.real.plays, self.real.shot_cost
        self.batch_size, self._count_jobs = self.real.batch_size, self.real._count_jobs

    def _expect(self, batches, process):
        # A process matrix has twice the circuits.
        self.jobs += self._count_jobs([*batches] * (1 + process))


def main():
    for shots, space, max_circuits in RUNS:
        merit = Counted(max_circuits)
        result = labdd.optimize(merit, space, measure=MEASURE, stop={"shots": shots}, seed=0)
        with RunReader(result.directory) as run:
            evaluations = shots * 64 / merit.shot_cost(64, MEASURE["shots"])
            estimate = estimate_jobs(merit.real, run.plan(), evaluations)
        print(
            f"{shots:.0e} shots, {'a given' if space else 'no'} space, at most {max_circuits} "
            f"circuits: {result.evaluations.batch.nunique()} batches in {merit.jobs} jobs, "
            f"estimated as {estimate}",
            flush=True,
        )


if __name__ == "__main__":
    main()
