"""Runs and findings for the tests of what users read: the report, the exports and the panel."""

import shutil
from pathlib import Path

import numpy as np

import labdd
from labdd._record.chip import ChipFindings, ChipQubit, MeanScore, Pair
from labdd._record.diagnosis import Diagnosis, Evidence, Fault, Group
from labdd._record.writer import Record

DATA = Path(__file__).parent / "data"
STUDIES = {
    # Generations of noisy scores, in a given space.
    "noisy": """\
# <script>alert(1)</script>
sequence: {gates: pauli, length: 32}
backend: {kind: bath, slot: 0.004, bath_qubits: 2, merit: fidelity, readout_error: 0.02}
measure: {cycles: 256, shots: 100}
optimizer: {kind: ngram, data: 40}
baselines: [XY4, XY8, XY16, EDD8]
stop: {evaluations: 900}
""",
    # Relaxation sets a floor, so no search beats the families.
    "tied": """\
backend: {kind: device, slot: 200 ns, width: 40 ns, z: none, t1: 30 us, t2: 30 us, detuning: 1 MHz}
measure: {storage_time: 12.8 us, shots: 1000}
optimizer: {kind: random, generation: 20}
baselines: [XY4, UR6, UDD4]
stop: {evaluations: 400}
""",
    "two_times": """\
backend: {kind: device, slot: 200 ns, width: 40 ns, z: none, detuning: 1 MHz, t1: 200 us}
measure: {storage_time: [6.4 us, 25.6 us], shots: 200}
optimizer: random
baselines: [XY4, XY8, XY16, UR6, UR12, EDD8]
stop: {shots: 300000, rounds: 5}
""",
}


_results = {}


def shared_run(name, tmp_path_factory):
    """The result of one of `STUDIES`, run once for all tests. Change only an `edited` copy."""
    if name not in _results:
        study = tmp_path_factory.mktemp(name) / f"{name}.yaml"
        study.write_text(STUDIES[name])
        _results[name] = labdd.run(study, study.parent / name)
    return _results[name]


def edited(source, target, outcome=None, **meta):
    """A copy of a run with other meta values. `outcome` changes only the keys that it has."""
    with Record(shutil.copytree(source, target)) as record:
        if outcome:
            meta = {"outcome": record.meta("outcome") | outcome, "pick": None} | meta
        record.set(**meta)
    return target


def diagnosis(angle=3.6, gain=0.0, trusted=True):
    """An I/Q angle, a gain that is within noise unless it is given, and two tangled faults."""
    tilt = Fault("iq_angle", angle, 0.2, "degrees", 0.042, "Y is <tilted>.", "Trim the phase.")
    weak = Fault("iq_gain", gain, 0.001, "", 0.003, "Y is weak.", "Trim the gain.")
    return Diagnosis(
        trusted,
        "It explains 93%." if trusted else "The model does not explain this qubit.",
        evidence=[
            Evidence(0.1, 0.12, 0.01),
            Evidence(0.5, 0.47, 0.02),
            Evidence(0.01, -0.01, 0.01),
        ],
        faults=[tilt, *[weak] * bool(gain)],
        absent=[weak] * (not gain),
        groups=[Group(["echo", "droop"], 0.01, "An echo or a droop.")],
        family="XY8",
        floor_sentence="No pulses could beat 0.005.",
    ).to_json()


def chip(coupling, zz=80e3, device="a test chip"):
    """Qubit 1 is dead, and the map lacks the pair of qubits 0 and 2."""
    count = np.max(coupling) + 1
    qubits = [ChipQubit(k, 0.01 + 0.001 * k, 0.001, 4e-7, (0, 90)) for k in range(count)]
    qubits[1] = ChipQubit(1, left_out="it does not respond")
    pairs = [Pair(a, b, 5e4, 1e3) for a, b in coupling[1:]] + [Pair(0, 2, zz, 1e3, False)]
    scores = [MeanScore(score, 0.001) for score in (0.02, 0.03, 0.05)]
    return ChipFindings(
        *(device, 20e-6, tuple(qubits), tuple(pairs), tuple(map(tuple, coupling)), *scores),
        *("better", "better", "Pad with this run."),
    ).to_json()
