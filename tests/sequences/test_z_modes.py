"""A setup with no Z line."""

import pytest

from labdd import InputError, SequenceSpace, Timing
from labdd._sequences.families import members
from labdd.sims import Device

IQ_LINE = Timing(100e-9, 40e-9, z="none")


@pytest.mark.parametrize(("gates", "named"), [("pauli", "Z"), ({"random": 2}, "G0, G1")])
def test_an_iq_line_refuses_gates_that_leave_the_equator(gates, named):
    with pytest.raises(InputError, match=f"no Z line, so {named} cannot be played.*signed_xy"):
        Device({}, IQ_LINE).open(SequenceSpace(gates, 8))


def test_families_on_an_iq_line_use_no_z():
    found = members(SequenceSpace("signed_xy", 32), Device({}, IQ_LINE).plays)
    assert {"DD4", "EDD8", "XY8", "KDD"} <= {member.family for member in found}
    assert not any(gate.axis[2] for member in found for gate in member.space.gates)
