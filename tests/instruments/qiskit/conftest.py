"""Providers that play their jobs on the virtual processor. Nothing here contacts a service."""

from types import SimpleNamespace

import numpy as np
import pytest
from ibm_quantum_schemas.common.tensor import CompressedTensorModel as Tensor
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.executor.executor import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import labdd
from labdd.instruments._qiskit import patience
from labdd.sims import Device
from labdd.sims._device.keys import DeviceQubit
from labdd.sims._virtual.processor import Processor

MANILA = FakeManilaV2()
_ECHOED = ("passthrough_data", "semantic_role")
QUBIT = {
    "t1": 60e-6,
    "t2": 40e-6,
    "detuning": 3e5,
    "flip_error": 0.04,
    "readout_error": (0.02, 0.05),
}


@pytest.fixture(autouse=True)
def no_service(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("A real service was asked for.")

    monkeypatch.setattr(QiskitRuntimeService, "__new__", refuse)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(patience, "PAUSES", (0,) * 6)


def processor():
    return Processor(MANILA.name, MANILA.target, DeviceQubit(**QUBIT))


class Cloud(BackendV2):
    """A provider that is not IBM. `tamper(job, number)` may spoil a job, or refuse it."""

    target, max_circuits = MANILA.target, None

    def __init__(self, max_circuits=None, max_shots=None):
        super().__init__(name="cloud")
        self.max_circuits, self.max_shots = max_circuits, max_shots
        self.processor, self.jobs, self.sent = processor(), {}, []
        self.tamper = lambda job, number: None

    @classmethod
    def _default_options(cls):
        return Options(shots=1024, seed_simulator=7)

    def run(self, circuits, **options):
        assert len(circuits) <= (self.max_circuits or np.inf)
        assert options["shots"] <= (self.max_shots or np.inf)
        job = self.processor.run(circuits, **{**self.options, **options})
        self.sent.append((circuits, options["shots"]))
        self.tamper(job, len(self.sent))
        self.jobs[job.job_id()] = job
        return job

    def retrieve_job(self, name):
        return self.jobs[name]

    @property
    def shots(self):
        return sum(len(circuits) * shots for circuits, shots in self.sent)


class Service:
    """It decodes the request that IBM's own sampler sends, and answers in IBM's own format."""

    is_local = False

    def __init__(self):
        self.requests, self.results, self.tags, self.processor = [], {}, {}, processor()
        self.status = lambda name: "Completed"

    def _run(self, program_id, inputs, options, **_):
        self.tags[f"job{len(self.requests) + 1}"] = options["job_tags"]
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program, options = converter.decoder(converter.model(**inputs))
        self.requests.append((program, options))
        sampler = BackendSamplerV2(backend=self.processor)
        sampler.options.seed_simulator = len(self.requests)
        pubs = [(item.circuit, item.circuit_arguments) for item in program.items]
        bits = [pub.data.c.array > 0 for pub in sampler.run(pubs, shots=program.shots).result()]
        data = [{"results": {"c": Tensor.from_numpy(each)}, "metadata": {}} for each in bits]
        echoed = {key: inputs["quantum_program"][key] for key in _ECHOED}
        answer = QuantumProgramResultModel(data=data, metadata={"chunk_timing": []}, **echoed)
        name = f"job{len(self.requests)}"
        self.results[name] = answer.model_dump_json()
        return self.job(name)

    def job(self, name):
        return RuntimeJobV2(None, self, name, "executor", self)

    def jobs(self, job_tags, limit):
        return [self.job(name) for name, tags in self.tags.items() if {*job_tags} <= {*tags}]

    def job_get(self, job_id):
        state = self.status(job_id)
        return {"state": state if isinstance(state, dict) else {"status": state}}

    def job_results(self, job_id):
        return self.results[job_id]

    @property
    def shots(self):
        return sum(p.shots * item.size() for p, _ in self.requests for item in p.items)

    def active_account(self):
        return {"token": "open sesame"}


class Ibm(IBMBackend):
    target = MANILA.target

    def __init__(self):
        super().__init__(MANILA.configuration(), Service(), api_client=SimpleNamespace())

    def properties(self, *_, **__):
        return MANILA.properties()


@pytest.fixture
def cloud():
    return Cloud


@pytest.fixture
def ibm():
    return Ibm()


@pytest.fixture
def model():
    """labdd's own simulation of the qubit behind these providers."""
    return lambda timing: Device(QUBIT, timing)


@pytest.fixture
def batch():
    def batch(*sequences, gates="signed", mirror=False, stretch=1, cycles=1, shots=100, seed=0):
        length = len(sequences[0].split()) * (1 + mirror)
        space = labdd.SequenceSpace(gates, length, mirror, stretch=stretch)
        return labdd.Batch(space, np.array([*map(space.parse, sequences)]), cycles, shots, seed)

    return batch
