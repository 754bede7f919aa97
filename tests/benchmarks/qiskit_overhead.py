"""labdd's own time to compile and decode a full batch for Qiskit, over the time of its shots.

    python tests/benchmarks/qiskit_overhead.py

The provider plays nothing: it answers each circuit at once with random bits. Times are processor
time, the least of three. The provider's own checks, serialisation and upload are left out.
"""

import time
from types import SimpleNamespace

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.providers import BackendV2, Options
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import labdd
from labdd.instruments import QiskitBackend
from labdd.instruments._qiskit.circuits import Circuits

SEQUENCES, LENGTH, CYCLES, SHOTS, SHOT_TIME = 64, 64, 256, 100, 250e-6
GATES = {"a pulse in every slot": ["X", "Y", "-X", "-Y"], "some idle slots": "signed_xy"}
RNG = np.random.default_rng(0)


def job(result):
    name = str(RNG.integers(2**62))
    return SimpleNamespace(job_id=lambda: name, status=lambda: "DONE", result=lambda: result)


def chance_of_one(circuit, first_angle):
    """A calibration's two π/2 pulses add up where the second keeps the first's phase."""
    return 0.3 if len(circuit) > 20 else 0.02 + 0.96 * np.isclose(first_angle, 0)


class Backend(BackendV2):
    target, max_circuits, jobs = FakeManilaV2().target, None, 0

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, shots):
        self.jobs += 1
        angles = [next(s for s in c.data if s.name == "rz").params[0] for c in circuits]
        ones = RNG.binomial(shots, list(map(chance_of_one, circuits, angles))).tolist()
        counts = [{"0": shots - count, "1": count} for count in ones]
        return job(SimpleNamespace(success=True, results=counts, get_counts=counts.__getitem__))


class Sampler:
    options, jobs = None, 0

    def run(self, pubs, shots):
        self.jobs += 1
        results = []
        for circuit, values in pubs:
            chances = np.reshape(chance_of_one(circuit, values[:, 1]), (-1, 1, 1))
            bits = (RNG.random((len(values), shots, 1)) < chances).astype(np.uint8)
            results.append(SamplerPubResult(DataBin(c=BitArray(bits, 1), shape=(len(values),))))
        return job(results)


def main():
    print(f"{SEQUENCES} sequences of {LENGTH} slots, {CYCLES} cycles, {SHOTS} shots a setting")
    for route in ("IBM's sampler", "another provider's run()"):
        for name, gates in GATES.items():
            backend, sampler = Backend(name="timed"), Sampler() if "IBM" in route else None
            merit = QiskitBackend(backend, slot=96e-9, sampler=sampler)
            if sampler:
                merit._circuits = Circuits(merit._qubit, fenced=False)
            space, seconds = labdd.SequenceSpace(gates, LENGTH), []
            for seed in range(3):
                batch = labdd.Batch(space, space.sample(SEQUENCES, RNG), CYCLES, SHOTS, seed)
                start = time.process_time()
                merit.evaluate(batch)
                seconds.append(time.process_time() - start)
            shots = merit.shot_cost(SEQUENCES, SHOTS) * SHOT_TIME
            print(
                f"{route}, {name}: {min(seconds):.2f} s beside {shots:.1f} s of shots, "
                f"a ratio of {min(seconds) / shots:.3f}; {(sampler or backend).jobs / 3:.0f} jobs"
            )


if __name__ == "__main__":
    main()
