"""A refusal names the mistake that was made, and quotes the value as it was written."""

from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy import io, sparse

import labdd
from labdd._cli import main
from labdd.sims import Bath, Device, paper_hamiltonian

SEQUENCE = "sequence: {gates: xy, length: 8}\n"
DEVICE = SEQUENCE + "backend: {kind: device, preset: transmon}\n"
H0 = qutip.tensor(qutip.sigmaz(), qutip.sigmax())


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def refusal(study):
        (tmp_path / "s.yaml").write_text(study, encoding="utf-8")
        assert main(["score", "s.yaml", "XYXY"]) == 2
        return capsys.readouterr().err

    return refusal


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (DEVICE + "measure: {storage_time: 1 s}", "is 1 s, or 1,250,000 cycles, but the limit is"),
        (DEVICE + "measure: {storage_time: 1e-3 ms}", "is 1e-3 ms, but a cycle lasts 800 ns"),
        (DEVICE.replace("mon", "mon, slot: 0.04us, width: 0.0400001us"), "is 0.0400001us, longer"),
        (DEVICE.replace("transmon", "transmon, slot: 1 ns"), "in the preset transmon, longer"),
        (DEVICE.replace("xy", "[X, Y, 360]"), "lists X twice, as X and 360"),
        (
            DEVICE + "stop:\nevaluations: 10",
            "evaluations is not in a section. Indent it under stop",
        ),
        (DEVICE + "cycles: 10", "cycles is not in a section. Indent it under measure"),
        (DEVICE + "measure: {cycles:4}", "cycles:4 is read as one word. Put a colon and a space"),
        (DEVICE + "measure:\n  cycles = 4", "measure is cycles = 4. Put a colon and a space"),
        (DEVICE + "---\n" + DEVICE, "A study is one document"),
        (DEVICE + "stop: {<<: {shots: 1}}", "no merge key"),
        (f"sequence: {'[' * 1000}{']' * 1000}", "nested deeper than 12 levels"),
        ("PK\3\4", "a workbook, a document or an archive"),
    ],
    ids=range(13),
)
def test_a_studys_mistake(refusal, study, message):
    assert message in refusal(study)


def test_a_misspelt_preset_is_the_only_complaint(refusal):
    (line,) = refusal(DEVICE.replace("transmon", "transmom")).splitlines()
    assert "backend.preset is transmom" in line


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: np.save(file, H0), "gives its matrix with .full()"),
        (lambda file: H0.full().dump(file), "is a pickle"),
        (lambda file: np.savez(file, H0.full()), "as numpy.savez writes"),
        (lambda file: np.savetxt(file, H0.full()), "is text"),
        (lambda file: io.savemat(file, {"h": H0.full()}), "is a MATLAB file"),
        (lambda file: np.save(file, np.diag([1, np.inf])), "has inf at [1, 1]"),
    ],
    ids=range(6),
)
def test_a_hamiltonian_saved_another_way(refusal, save, message):
    with Path("h0.npy").open("wb") as file:
        save(file)
    assert message in refusal(SEQUENCE + "backend: {kind: bath, slot: 1, hamiltonian: h0.npy}")


@pytest.mark.parametrize("matrix", [H0, sparse.csr_array(H0.full())])
def test_in_python_a_hamiltonian_may_be_qutips_or_sparse(matrix):
    np.testing.assert_array_equal(Bath(matrix, 0.004).hamiltonian, H0.full())


def test_the_simulators_take_whole_numbers_as_floats():
    np.testing.assert_array_equal(
        paper_hamiltonian(bath_qubits=2.0, seed=np.float64(3)), paper_hamiltonian(3, bath_qubits=2)
    )
    with pytest.raises(labdd.InputError, match=r"bath_qubits is 2\.5"):
        paper_hamiltonian(bath_qubits=2.5)
    keys = {"preset": "nv_centre", "seed": 1}
    assert Device(keys | {"seed": 1.0}).fingerprint == Device(keys).fingerprint


@pytest.mark.parametrize("time", ["1.6 microsec", "1.6 usec", "1600 nsecs", "1.6e-6 seconds"])
def test_a_unit_may_be_spelt_out(load, time):
    assert load(f"{DEVICE}measure: {{storage_time: {time}}}").measure.storage_time == 1.6e-6


def test_a_family_may_have_a_hyphen(load):
    assert load(f"{DEVICE}baselines: [XY-8, ur_6]").baselines == ("XY8", "UR6")


@pytest.mark.parametrize(
    ("indices", "cycles", "message"),
    [
        ([[0, 1, 2, 1]], 2.5, r"cycles is 2\.5"),
        ([[0, 1, 2]], 1, r"shape \(1, 3\). Give a row of 4"),
        ([[0, 1, 2, -1]], 1, "index -1. Use 0 to 2"),
        (["XYXY"], 1, "are text"),
    ],
)
def test_a_batch_that_would_be_misread_is_refused(indices, cycles, message):
    with pytest.raises(labdd.InputError, match=message):
        labdd.Batch(labdd.SequenceSpace("xy", 8), indices, cycles)


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        *((key, "Did you mean t2_star?") for key in ("T2*", "T₂*", "T2star", "t2_ramsey", "T2^*")),
        ("T2* (us)", "Did you mean t2_star? Put the unit after the value"),
        ("T_1", "Did you mean t1?"),
        ("t2_echo", "t2 is the decay that no sequence refocuses"),
        ("readout_fidelity", "0.02 for a fidelity of 98%"),
        ("amplitude_error", "Did you mean flip_error?"),
        ("pi_time", "Did you mean width?"),
        ("detunning", "Did you mean detuning?"),
        ("shots", "is in the wrong section. Move it to measure or stop."),
        *((key, "Use one of") for key in ("t1_rho", "t3", "frequency", "drive")),
    ],
)
def test_a_hint_never_leads_to_another_quantity(refusal, key, hint):
    assert hint in refusal(DEVICE.replace("transmon", f"transmon, {key}: 1"))


@pytest.mark.parametrize(
    ("typed", "name"), [("CPMG-8", "CPMG"), ("XY8-4", "XY8"), ("UR4 8", "UR4")]
)
def test_a_baseline_takes_no_count(refusal, typed, name):
    assert f"chooses the number of pulses. Write {name}." in refusal(
        f"{DEVICE}baselines: [{typed}]"
    )
