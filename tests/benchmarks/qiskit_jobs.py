"""The jobs that a search sends to a Qiskit backend, beside the estimate of `labdd check`.

    python tests/benchmarks/qiskit_jobs.py

The device model gives the scores. The real backend, with IBM's sampler, says which spaces it
plays, what a round costs, and how many jobs it takes.
"""

from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston

import labdd
from labdd._record.reader import RunReader
from labdd._strategies.search.estimate import forecast
from labdd.instruments import QiskitBackend
from labdd.sims import Device

QUBIT = {"t1": 2e-4, "t2": 1.5e-4, "detuning": 1e5, "flip_error": 0.03, "readout_error": 0.01}
MEASURE = {"storage_time": "30.72 us", "shots": 100}
RUNS = [  # The shots, the space, and the most circuits in a job.
    (500_000, None, None),
    (500_000, labdd.SequenceSpace("signed_xy", 32), None),
    (10_000_000, None, None),
    (500_000, None, 300),
]


class Counted(Device):
    def __init__(self, max_circuits):
        device = type("Limited", (FakeKingston,), {"max_circuits": max_circuits})()
        real = QiskitBackend(device, slot=96e-9, sampler=SamplerV2(device))
        super().__init__(QUBIT, real.timing)
        self.cost_as(real)
        self.plays, self.jobs = real.plays, 0

    def evaluate_round(self, batches):
        self.jobs += self.count_uploads(batches)
        return super().evaluate_round(batches)

    def process_round(self, batches):
        self.jobs += self.count_uploads([*batches] * 2)  # It has twice the circuits.
        return super().process_round(batches)


def main():
    for shots, space, max_circuits in RUNS:
        merit = Counted(max_circuits)
        result = labdd.optimize(merit, space, measure=MEASURE, stop={"shots": shots}, seed=0)
        with RunReader(result.directory) as run:
            estimate = forecast(run.plan(), merit).uploads
        print(
            f"{shots:.0e} shots, {'a given' if space else 'no'} space, at most {max_circuits} "
            f"circuits: {result.rounds} rounds in {merit.jobs} jobs, estimated as {estimate}",
            flush=True,
        )


if __name__ == "__main__":
    main()
