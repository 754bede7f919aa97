"""Padding with what a run found, on its own device only."""

import copy
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from chips import LAYOUTS, chip, target_of
from qiskit import QuantumCircuit
from qiskit.providers import QubitProperties
from qiskit_ibm_runtime import fake_provider
from schedules import pad, phases, pulses, unrefocused

import labdd
from labdd.instruments import QiskitBackend, QiskitPadding
from labdd.instruments._qiskit.identity import difference, traits

CHIP = chip(3, seed=1)


def waiting():
    circuit = QuantumCircuit(3)
    circuit.sx(range(3))
    circuit.delay(32_000)
    circuit.sx(range(3))
    return circuit


@pytest.fixture(scope="module")
def chip_run(tmp_path_factory):
    return labdd.optimize(
        QiskitBackend(chip(3, seed=1), qubits=[0, 1, 2]),
        measure={"storage_time": "20 us"},
        stop={"shots": 100_000, "rounds": 5},
        out=tmp_path_factory.mktemp("chip") / "run",
    )


@pytest.fixture(scope="module")
def qubit_run():
    merit = QiskitBackend(chip(3, seed=1), qubit=1, slot=1e-6)
    space, measure = labdd.SequenceSpace("signed_xy", 4), {"storage_time": "4 us", "shots": 100}
    return labdd.optimize(
        merit,
        space,
        measure=measure,
        evaluations=12,
        baselines=["XY4"],
        optimizer={"lstm": False},
    )


def test_a_chip_run_staggers_the_hidden_pair_from_a_result_or_a_directory(chip_run):
    padded = pad(waiting(), CHIP.target, chip_run)
    assert padded == pad(waiting(), CHIP.target, str(chip_run.directory))
    assert padded == QiskitPadding(chip_run, CHIP)(waiting())
    tuning = QiskitPadding(chip_run, CHIP.target)._tuning
    assert tuning.zz == pytest.approx(CHIP.model.zz, rel=0.2)
    trains = pulses(padded, CHIP.target)
    for a, b in CHIP.model.zz:
        assert unrefocused(56e-9, 16.056e-6, trains[a], trains[b]) < 0.02


def test_one_qubits_sequence_goes_to_that_qubit_and_is_staggered(qubit_run):
    padded, pick = pad(waiting(), CHIP.target, qubit_run), qubit_run.recommended
    cycle = [round(phase) for phase in pick.phases if phase is not None]
    trains = pulses(padded, CHIP.target)
    assert phases(padded, CHIP.target, 1)[: len(cycle)] == cycle
    assert len(trains[1]) == pytest.approx(16e-6 / pick.slot * len(cycle) / len(pick.phases), abs=4)
    assert all(unrefocused(56e-9, 16.056e-6, trains[1], trains[q]) < 0.02 for q in (0, 2))


@pytest.mark.parametrize("run", ["chip_run", "qubit_run"])
@pytest.mark.parametrize(
    ("other", "why"),
    [
        (target_of(LAYOUTS[4]), "it had 3 qubits, and this target has 4"),
        (target_of(LAYOUTS[3], tunable=True), "its dt was"),
        (target_of([(0, 1), (0, 2)]), "coupled differently"),
        (chip(3, seed=2), "this is chip 2"),
    ],
)
def test_another_device_is_refused(run, other, why, request):
    with pytest.raises(labdd.InputError, match=f"from another device, chip 1: .*{why}"):
        QiskitPadding(request.getfixturevalue(run), other)


def test_a_run_of_an_earlier_release_is_known_by_its_qubit(qubit_run, tmp_path):
    old = shutil.copytree(qubit_run.directory, tmp_path / "old")
    with closing(sqlite3.connect(old / "run.sqlite")) as db, db:
        db.execute("UPDATE meta SET value = json_remove(value, '$.target') WHERE key = 'snapshot'")
    assert pad(waiting(), CHIP.target, old) == pad(waiting(), CHIP.target, qubit_run)
    with pytest.raises(labdd.InputError, match="its dt was"):
        QiskitPadding(old, target_of(LAYOUTS[3], tunable=True))


def test_a_run_that_was_not_on_qiskit_or_is_not_there_is_refused(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[2] / "data/format-1/lstm", tmp_path / "bath")
    with pytest.raises(labdd.InputError, match="not made on a Qiskit backend"):
        QiskitPadding(stored, CHIP.target)
    with pytest.raises(labdd.InputError, match="holds no run"):
        QiskitPadding(tmp_path, CHIP.target)


def test_chips_of_one_design_are_told_apart_and_a_recalibration_is_not():
    def of(name):
        return traits(getattr(fake_provider, name)().target, range(5))

    manila = fake_provider.FakeManilaV2().target
    assert "frequencies" in difference(of("FakeBogotaV2"), traits(manila, range(5)))
    assert "pulses lasted 32 ns" in difference(of("FakeKingston"), of("FakeMarrakesh"))
    later = copy.deepcopy(manila)
    later.qubit_properties = [
        QubitProperties(q.t1 * 0.7, q.t2, q.frequency + 1e5) for q in manila.qubit_properties
    ]
    assert difference(traits(manila, range(5)), traits(later, range(5))) is None
