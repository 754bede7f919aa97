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
SPACES, SHOTS = (None, labdd.SequenceSpace("signed_xy", 32)), 500_000


class Counted(Device):
    def __init__(self):
        device = FakeKingston()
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
    for space in SPACES:
        merit = Counted()
        result = labdd.optimize(merit, space, measure=MEASURE, stop={"shots": SHOTS}, seed=0)
        with RunReader(result.directory) as run:
            estimate = forecast(run.plan(), merit).uploads
        given = "a given" if space else "no"
        print(f"{given} space: {result.rounds} rounds, {merit.jobs} jobs, estimate {estimate}")


if __name__ == "__main__":
    main()
