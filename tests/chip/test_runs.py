"""Runs on simulated chips, through a BackendV2 that is not IBM's."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from chips import LAYOUTS, chip, model_of, target_of
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RGate, SXGate
from qiskit.primitives import BackendSamplerV2
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ContextAwareDynamicalDecoupling

import labdd
from labdd._backend.chip import Experiment
from labdd._record.reader import RunReader
from labdd.instruments import QiskitBackend, QiskitPadding
from labdd.instruments._chip.device import Device
from labdd.instruments._chip.trains import trains_of
from labdd.sims._chip.model import ChipModel, Transmon
from labdd.sims._chip.processor import ChipProcessor
from labdd.sims._chip.timeline import Clock

MEASURE = {"storage_time": "20 us"}


class Watched(ChipProcessor):
    """It keeps its jobs, as a provider does. The run is killed while it waits for job `fatal`."""

    fatal = most_circuits = None

    def __init__(self, like, exact=False):
        super().__init__(like.name, like.target, like.model, exact)
        self.jobs, self.sizes = {}, []

    @property
    def max_circuits(self):
        return self.most_circuits

    @property
    def shots(self):
        return sum(circuits * shots for circuits, shots in self.sizes)

    def run(self, circuits, **options):
        job = super().run(circuits, **options)
        self.jobs[job.job_id()] = job
        self.sizes.append((len(circuits), options["shots"]))
        if len(self.sizes) == self.fatal:
            whole = job.result

            def killed():
                job.result = whole
                raise KeyboardInterrupt

            job.result = killed
        return job

    def retrieve_job(self, name):
        return self.jobs[name]


def tune(backend, shots=400_000, rounds=12, qubits="all", **keys):
    merit = QiskitBackend(backend, qubits=qubits)
    return labdd.optimize(merit, measure=MEASURE, stop={"shots": shots, "rounds": rounds}, **keys)


def findings(result):
    with RunReader(result.directory) as run:
        return run.chip()


def assert_zz_found(result, model):
    found = {(row.a, row.b): row for row in result.crosstalk.itertuples()}
    for pair, zz in model.zz.items():
        assert found[pair].zz == pytest.approx(zz, rel=0.2), pair
    for pair, row in found.items():
        assert abs(row.zz - model.zz.get(pair, 0)) < 5 * row.error, pair


@pytest.fixture(scope="module")
def witnessed():
    backend = Watched(chip(4, seed=3, spread=0, wander=0), exact=True)
    return backend, tune(backend)


def test_aer_confirms_every_pair_and_the_hidden_ones(witnessed):
    backend, result = witnessed
    assert_zz_found(result, backend.model)
    hidden = {(p.a, p.b) for p in findings(result).pairs if p.resolved and not p.coupled}
    assert hidden == {(0, 2), (1, 3)}


def test_the_budget_is_what_the_provider_saw(witnessed):
    backend, result = witnessed
    assert 390_000 < result.shots == backend.shots <= 400_000
    assert result.rounds == len(backend.sizes) == 5


def test_scores_are_near_the_floor_that_relaxation_sets(witnessed):
    backend, result = witnessed
    for row in result.qubits.itertuples():
        figures = backend.model.qubits[row.qubit]
        floor = (3 - 2 * np.exp(-20e-6 / figures.t2) - np.exp(-20e-6 / figures.t1)) / 4
        assert floor - 3.5 * row.error < row.score < floor + 0.008 + 3.5 * row.error
    assert result.verdict == "better"
    assert result.confirmed
    assert "beats Qiskit's context-aware pass" in findings(result).sentence


def test_the_run_pads_a_circuit(witnessed):
    backend, result = witnessed
    circuit = QuantumCircuit(4)
    circuit.sx(range(4))
    circuit.delay(32_000, range(4))
    circuit.sx(range(4))
    assert QiskitPadding(result, backend.target)(circuit).count_ops()["x"] >= 8


def test_the_rival_is_the_pass_on_the_device_itself():
    backend = chip(6)
    circuit = QuantumCircuit(6)
    circuit.sx(range(6))
    circuit.delay(40_000, range(6))
    circuit.sx(range(6))
    target = backend.target
    passes = [ALAPScheduleAnalysis(target=target), ContextAwareDynamicalDecoupling(target)]
    gates = Clock(target).timeline(PassManager(passes).run(circuit)).gates
    experiment = Experiment("", range(6), [], [], 20e-6, "context-aware")
    for qubit, train in trains_of(experiment, Device(backend, None)).items():
        middles = [g.time / target.dt for g in gates if g.name == "x" and g.qubits == (qubit,)]
        assert middles == pytest.approx([112 + start + 56 for start in train.starts])
        assert middles


def test_weak_and_very_strong_pairs_are_found_side_by_side():
    model = model_of(LAYOUTS[6], 0, tunable=True)
    model = replace(model, zz=model.zz | {(0, 1): 1.4e6, (4, 5): -300e3, (2, 3): 2e3})
    result = tune(ChipProcessor("mixed", target_of(LAYOUTS[6], tunable=True), model))
    assert_zz_found(result, model)


def test_short_lived_partners_do_not_shrink_the_zz():
    backend = chip(3, tunable=True, t1=50e-6, t2=60e-6)
    assert_zz_found(tune(backend, rounds=4), backend.model)


def test_each_qubit_gets_its_own_spacing():
    noisy = Transmon(t1=300e-6, wander=120e3, wander_time=5e-6, pulse_error=1e-5)
    clumsy = Transmon(t1=300e-6, pulse_error=8e-3)
    model = ChipModel({0: noisy, 1: Transmon(t1=300e-6), 2: clumsy}, {(0, 1): 3e3})
    found = findings(tune(ChipProcessor("odd", target_of(LAYOUTS[3]), model)))
    assert found.qubits[0].spacing < 1e-6
    assert found.qubits[2].bare or found.qubits[2].spacing > 3e-6
    assert found.against_untuned == "better"
    assert "Measuring helped" in found.sentence


def test_it_says_so_when_measuring_adds_nothing():
    model = ChipModel(dict.fromkeys(range(3), Transmon(t1=100e-6)))
    result = tune(ChipProcessor("plain", target_of(LAYOUTS[3]), model), shots=100_000)
    assert result.verdict == "tie"
    assert "Measuring added nothing" in findings(result).sentence


def test_dead_qubits_are_left_out_with_a_warning():
    backend = chip(6)
    stuck = replace(backend.model.qubits[2], readout_error=(0.5, 0.48))
    backend.model = replace(backend.model, qubits={**backend.model.qubits, 2: stuck})
    backend.target.update_instruction_properties("x", (5,), InstructionProperties(56e-9, 1.0))
    result = tune(backend, shots=100_000, rounds=3)
    table = result.qubits.set_index("qubit")
    assert list(table.index[table.score.isna()]) == [2, 5]
    assert not {2, 5} & {*result.crosstalk.a, *result.crosstalk.b}
    warnings = " ".join(result.events.query("kind == 'warning'").message)
    assert "Qubit 2 is left out: it reads 1 in" in warnings
    assert "Qubit 5 is left out: its x error is 1" in warnings
    pair = result.crosstalk.query("a == 0 and b == 1").zz.item()
    assert pair == pytest.approx(backend.model.zz[0, 1], rel=0.05)


def test_too_small_a_budget_is_refused_with_one_that_does():
    backend = Watched(chip(3))
    with pytest.raises(labdd.InputError, match=r"stop\.rounds is 1,"):
        tune(backend, rounds=1)
    with pytest.raises(labdd.InputError, match=r"stop\.shots is 500,") as refusal:
        tune(backend, shots=500, rounds=2)
    assert not backend.sizes
    enough = int(str(refusal.value).split("Use ")[1].split()[0])
    result = tune(backend, shots=enough, rounds=2)
    assert result.shots == backend.shots <= enough
    assert (result.rounds, result.confirmed) == (2, True)


def test_a_providers_limits_split_jobs_and_overrun_nothing():
    backend = Watched(chip(3))
    backend.most_circuits, backend.max_shots = 40, 300
    result = tune(backend, shots=100_001, rounds=2)
    assert (np.max(backend.sizes, axis=0) <= [40, 300]).all()
    assert result.shots == backend.shots <= 100_001
    assert_zz_found(result, backend.model)


def test_a_limit_on_the_qubits_time_is_kept():
    merit = QiskitBackend(chip(3), qubits=[0, 1])
    result = labdd.optimize(merit, measure=MEASURE, stop={"qubit_time": "5 s"})
    with RunReader(result.directory) as run:
        assert 4 < run.totals().qubit_time <= 5


def test_a_killed_run_resumes_exactly_and_pays_for_no_job_again(tmp_path):
    whole, killed = Watched(chip(3)), Watched(chip(3))
    expected = findings(tune(whole, shots=50_000))
    killed.fatal = 4
    with pytest.raises(KeyboardInterrupt):
        tune(killed, shots=50_000, out=tmp_path / "run")
    result = labdd.resume(tmp_path / "run", QiskitBackend(killed, qubits="all"))
    assert killed.sizes == whole.sizes
    assert json.dumps(findings(result).to_json()) == json.dumps(expected.to_json())


def test_finishing_early_still_gives_a_verdict_on_fresh_shots(tmp_path):
    backend = Watched(chip(3))
    backend.fatal = 2
    with pytest.raises(KeyboardInterrupt):
        tune(backend, shots=50_000, out=tmp_path / "run")
    result = labdd.resume(tmp_path / "run", QiskitBackend(backend, qubits="all"), finish=True)
    assert (result.rounds, result.confirmed, result.shots) == (3, True, backend.shots)


def test_the_rival_staggers_eight_qubits_that_are_all_coupled():
    backend = ChipProcessor("ions", target_of(list(combinations(range(8), 2))), ChipModel({}))
    experiment = Experiment("", range(8), [], [], 20e-6, "context-aware")
    assert len(set(trains_of(experiment, Device(backend, None)).values())) == 8


@pytest.mark.parametrize("gate", [SXGate(), RGate(Parameter("a"), Parameter("b"))])
def test_other_native_gates_and_a_sampler(gate):
    usual = target_of(LAYOUTS[3])
    target = Target(num_qubits=3, dt=usual.dt, pulse_alignment=16, acquire_alignment=16)
    for name in ("delay", "measure", "cx", *(["rz"] if gate.name == "sx" else [])):
        target.add_instruction(usual.operation_from_name(name), dict(usual[name]))
    target.add_instruction(gate, {(q,): InstructionProperties(20e-9 + 8e-9 * q) for q in range(3)})
    model = ChipModel(dict.fromkeys(range(3), Transmon(t1=300e-6)), {(1, 2): 50e3})
    backend = ChipProcessor("other", target, model, exact=gate.name == "sx")
    sampler = BackendSamplerV2(backend=backend) if gate.name == "r" else None
    merit = QiskitBackend(backend, qubits=np.arange(1, 3), sampler=sampler)
    result = labdd.optimize(merit, measure=MEASURE, stop={"shots": 40_000, "rounds": 2})
    assert_zz_found(result, backend.model)
    assert result.qubits.score.max() < 0.1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"qubit": [0, 1, 2]}, "Write qubits in its place"),
        ({"qubits": [0, 1], "qubit": 1}, "Remove it, or qubits"),
        ({"qubits": [0, 1, 1]}, "qubit 1 more than once"),
        ({"qubits": [0, 9]}, "has the qubits 0 to 2"),
        ({"qubits": 2}, r"as in \[0, 1, 2\]"),
        ({"qubits": []}, r"as in \[0, 1, 2\]"),
        ({"qubits": [0, 1.5]}, r"as in \[0, 1, 2\]"),
        ({"qubits": [0, 1], "slot": "8 ns"}, "π pulse lasts 56 ns"),
    ],
)
def test_mistakes_in_the_qubits(keys, words):
    with pytest.raises(labdd.InputError, match=words):
        QiskitBackend(chip(3), **keys)
