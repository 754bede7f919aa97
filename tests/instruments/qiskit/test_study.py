"""`labdd init qiskit`, as a user meets it."""

import re
import sys
from copy import copy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import RGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit_aer import AerSimulator

import labdd
from labdd._cli import main
from labdd._study.study import load_study
from labdd.instruments import QiskitBackend
from labdd.instruments._qiskit import settings

OLDER = {"ibm_kingston": "ibm_manila", "30.72 us": "3.072 us"}
GRID = 16 * 2e-9 / 9
QUICK = {"\nseed: 0": "\noptimizer: {kind: random, generation: 8}\nbaselines: [XY4, XY8]"}


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def cli(command, code=0):
        returned, printed = main(command.split()), capsys.readouterr()
        assert returned == code, printed.err
        return printed.out + printed.err

    cli("init qiskit")
    return cli


def edit(*changes):
    text = Path("study.yaml").read_text("utf-8")
    for old, new in (pair for change in changes for pair in change.items()):
        assert old in text
        text = text.replace(old, new)
    Path("study.yaml").write_text(text, "utf-8")


def test_a_dry_run_and_its_exports_keep_to_the_devices_grid(cli):
    edit(QUICK, {"ibm_kingston": "ibm_manila"})
    cli("run study.yaml --dry-run --evaluations 100 --out run")
    slots = labdd.load("run").evaluations.slot.unique() / GRID
    assert len(slots) > 5
    np.testing.assert_allclose(slots, slots.round(), atol=1e-6)
    edit({"96 ns": "98 ns"})
    assert re.search(
        r"line \d+: backend.slot .* 96 ns or 99.555556 ns", cli("check study.yaml --dry-run", 2)
    )
    # Centred in this slot, a pulse would start half a step off the grid.
    edit({"98 ns": "96 ns", "dataset:": "sequence: {gates: [X, Y], length: 4}\ndataset:"})
    cli("run study.yaml --dry-run --evaluations 20 --out given")
    for run, which in (("run", "recommended"), ("given", "search"), ("given", "family")):
        cli(f"export {run} --format qasm3 --which {which} --out {which}.qasm")
        circuit = qasm3.load(f"{which}.qasm")
        steps = np.array([s.params[0] for s in circuit.data if s.name == "delay"]) * 1e-9 / GRID
        np.testing.assert_allclose(steps, steps.round(), atol=1e-6)
        played = transpile(circuit, settings._fake("fake_manila"), optimization_level=0)
        assert played.count_ops()["x"] == circuit.count_ops()["x"]


@pytest.mark.parametrize("kind", ["rig", "qblox"])
def test_a_dry_runs_export_has_whole_samples_on_the_other_devices_too(cli, kind):
    Path("study.yaml").unlink()
    cli(f"init {kind}")
    edit(QUICK)
    cli("run study.yaml --dry-run --evaluations 60 --out run")
    for which in ("search", "family"):
        cli(f"export run --format open-controls --which {which} --out {which}.csv")
        samples = np.genfromtxt(f"{which}.csv", delimiter=",", names=True)["duration"] * 1e9
        np.testing.assert_allclose(samples, samples.round(), atol=1e-6)


def replayed(text, cycles, processor, shots=4000):
    """An export's process infidelity and duration, through Qiskit's importer and transpiler."""
    cycle, native = qasm3.loads(text), OneQubitEulerDecomposer("ZSX")
    train, circuits = QuantumCircuit(1), []
    for _ in range(cycles):
        train.compose(cycle, inplace=True)
    for angle, phase in [(0, 0), (2, 0), (1, 0), (1, 1), (1, 2), (1, 3)]:
        turn = Operator(RGate(angle * np.pi / 2, phase * np.pi / 2))
        circuit = QuantumCircuit(1, 1).compose(native(turn)).compose(train)
        circuit.compose(native(turn.compose(Operator(train)).adjoint()), inplace=True)
        circuit.measure(0, 0)
        circuits.append(circuit)
    *circuits, train = transpile([*circuits, train], processor, optimization_level=0)
    counts = processor.run(circuits, shots=shots, seed_simulator=1).result().get_counts()
    lost = (np.mean([found.get("1", 0) for found in counts]) / shots - 0.01) / 0.98
    return 1.5 * lost, train.estimate_duration(processor.target)


def test_a_virtual_search_recommends_what_its_export_then_scores(cli):
    edit(QUICK, OLDER, {"100 kHz": "300 kHz\n  t1: 200 us\n  t2: 50 us\n  readout_error: 0.01"})
    cli("run study.yaml --virtual --evaluations 100 --out run")
    result, study = labdd.load("run"), load_study("study.yaml")
    pick = result.recommended
    cli("export run --format qasm3 --out pick.qasm")
    with study.unopened_backend("virtual") as merit:
        text = Path("pick.qasm").read_text("utf-8")
        score, duration = replayed(text, pick.cycles, merit._provider.backend)
    assert duration == pytest.approx(pick.cycles * len(pick.phases) * pick.slot, rel=1e-6)
    assert abs(score - pick.score) < 3 * np.hypot(pick.error, 0.002) < 0.02
    jobs = result.events.message.str.startswith("Submitted job").sum()
    assert jobs == result.rounds <= 20


@pytest.mark.parametrize(("slot", "before"), [("96 ns", 128), ("99.555556 ns", 144)])
def test_an_export_keeps_each_pulse_where_the_grid_put_it(cli, cloud, slot, before):
    merit = QiskitBackend(cloud(), slot=slot)
    space = labdd.SequenceSpace(["X", "Y"], 4, mirror=False)
    labdd.optimize(
        merit,
        space,
        evaluations=4,
        optimizer="random",
        measure={"shots": 50},
        baselines=[],
        out="run",
    )
    cli("export run --format qasm3 --out pick.qasm")
    delays = [s.params[0] * 4.5 for s in qasm3.load("pick.qasm").data if s.name == "delay"]
    np.testing.assert_allclose(delays, [before, 144] * 4, atol=1e-4)


def test_a_report_says_that_a_fake_device_is_no_qubit(cli):
    merit = QiskitBackend(AerSimulator(), slot=96e-9, width=20e-9)
    search = {"optimizer": "random", "measure": {"shots": 50}, "baselines": []}
    labdd.optimize(merit, labdd.SequenceSpace("xy", 4), evaluations=4, out="run", **search)
    assert "The qubit was simulated by aer_simulator." in cli("report run")


class Lab:
    """A provider's class, as a study names it."""

    backends = {}  # noqa: RUF012

    def get_backend(self, name):
        return self.backends[name]


@pytest.fixture
def lab(cloud, monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(Lab=Lab))
    monkeypatch.setitem(Lab.backends, "ours", cloud())
    return Lab.backends["ours"]


def test_check_estimates_the_cost_and_submits_nothing(cli, lab):
    edit({"device: ibm_kingston": "device: ours\n  provider: lab:Lab"})
    printed = cli("check study.yaml")
    assert "qubit 0 of cloud" in printed and not lab.sent
    rounds, jobs = re.search(
        r"(\d+) rounds, (\d+) jobs, 5e\+05 shots and 2.[78] min", printed
    ).groups()
    assert 5 < int(rounds) == int(jobs) <= 20
    edit({"device: ours": "device: theirs"})
    assert "theirs cannot be reached" in cli("check study.yaml", 1)
    assert "as twin" in cli("check study.yaml --dry-run", 2)


@pytest.mark.parametrize("flag", ["--dry-run", "--virtual"])
def test_a_rehearsal_waits_between_shots_as_its_twin_does(cli, monkeypatch, flag):
    edit(OLDER, QUICK)
    twin = settings._fake("fake_manila")
    stated = copy(twin.configuration())
    stated.default_rep_delay = 4e-3  # As on Berlin and Miami.
    monkeypatch.setattr(twin, "configuration", lambda: stated)
    assert re.search(r"5e\+05 shots and 3[3-5] min", cli(f"check study.yaml {flag}"))


def test_the_baselines_share_a_job(cli, lab):
    edit(QUICK, OLDER, {"device: ibm_manila": "device: ours\n  provider: lab:Lab"})
    printed = cli("baselines study.yaml")
    assert "XY4" in printed and "XY8" in printed and len(lab.sent) == 1


@pytest.mark.parametrize(
    "key", ["token", "api_key", "account", "device", "device: ibm_fez\n  # token"]
)
def test_a_study_with_a_token_is_refused_without_quoting_it(cli, key):
    token = "Zx9" * 15
    edit({"device: ibm_kingston": f"{key}: {token}"})
    printed = cli("run study.yaml --dry-run --out run", 2)
    assert (
        "a token, and a study is copied" in printed
        and token not in printed
        and not Path("run").exists()
    )


@pytest.mark.parametrize("line", ["flicker: 1 kHz", "preset: transmon", "awg_options: [SEQ]"])
def test_what_aer_cannot_model_is_refused(cli, line):
    edit(OLDER, {"flip_error: 0.03": line})
    assert "--virtual does not model it" in cli("check study.yaml --virtual", 2)


@pytest.mark.parametrize(
    ("package", "flag"),
    [
        ("qiskit", ""),
        ("qiskit_aer", "--virtual"),
        ("qiskit_ibm_runtime.fake_provider", "--dry-run"),
    ],
)
def test_a_missing_package_gives_the_install_command(cli, monkeypatch, package, flag):
    monkeypatch.setitem(sys.modules, package, None)
    settings._fakes.cache_clear()
    assert 'pip install "labdd[qiskit]"' in cli(f"check study.yaml {flag}", 2)
