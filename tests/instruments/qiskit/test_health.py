"""A qubit that the device's own calibration gives up on is warned of before anything is paid."""

import math
from copy import deepcopy

import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.models import BackendProperties
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target

import labdd
from labdd.instruments import QiskitBackend

SLOT, MANILA = 96e-9, FakeManilaV2()


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("x", 1.0, "its x error is 1"),
        ("sx", math.nan, "its sx error is nan"),
        ("measure", 0.5, "its readout error is 0.5"),
        ("t1", None, "its T1 could not be measured"),
        ("t2", 0.0, "its T2 could not be measured"),
    ],
)
def test_a_failed_calibration_is_warned_of(cloud, batch, caplog, name, value, words):
    provider = cloud()
    provider.target = target = deepcopy(provider.target)
    if name in target:
        target[name][2,].error = value
    else:
        qubits = target.qubit_properties
        setattr(qubits[2], name, value)
        target.qubit_properties = qubits
    dead, good = (QiskitBackend(provider, qubit, SLOT) for qubit in (2, 1))
    assert words in " ".join(dead.check(batch("X Y")))
    assert "Warning" not in " ".join(good.check(batch("X Y")))
    provider.tamper = lambda job, number: words in caplog.text or pytest.fail("It paid first.")
    dead.evaluate(batch("X Y"))


@pytest.mark.parametrize("what", ["qubit", "x"])
@pytest.mark.parametrize("filtered", [False, True])
def test_what_ibm_marks_as_not_operational_is_named(cloud, batch, what, filtered):
    provider, stated = cloud(), MANILA.properties().to_dict()
    mark = {"date": stated["last_update_date"], "name": "operational", "unit": "", "value": 0}
    gate = next(g for g in stated["gates"] if (g["gate"], g["qubits"]) == ("x", [2]))
    (stated["qubits"][2] if what == "qubit" else gate["parameters"]).append(mark)
    provider.properties = lambda: BackendProperties.from_dict(stated)
    if filtered:  # IBM's own client leaves the faulty out of the target.
        provider.target = convert_to_target(MANILA.configuration(), provider.properties())
    try:
        said = " ".join(QiskitBackend(provider, 2, 160e-9).check(batch("X Y")))
    except labdd.InputError as error:
        said = str(error)
    assert "Qubit 2 looks dead" in said and "marked as not operational" in said
