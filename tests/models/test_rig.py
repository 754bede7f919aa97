"""Faults put into the virtual rig's own lines come back with their signs and units."""

from contextlib import closing

import pytest
from qcodes.instrument_drivers.stanford_research import SR860
from qcodes.instrument_drivers.tektronix import TektronixAWG5208

from labdd import SequenceSpace
from labdd.instruments import Rig, RigBackend
from labdd.sims import VirtualRig

FAULTS = {"iq_gain": -0.03, "iq_skew": 4, "leakage": 5e4, "flip_error": 0.02, "detuning": -3e5}
PULSES = {"slot": "200 ns", "width": "40 ns", "amplitude": "250 mV", "z": "none"}


def test_the_rigs_faults_come_back(lab):
    with (
        VirtualRig({"kind": "device", **FAULTS}) as virtual,
        closing(TektronixAWG5208("flawed_awg", virtual.addresses["awg"], visalib="@py")) as awg,
        closing(SR860("flawed_meter", virtual.addresses["readout"], visalib="@py")) as meter,
        closing(
            Rig("flawed", awg, meter, **PULSES, readout_time="20 us", reset_time="10 us")
        ) as rig,
    ):
        backend = RigBackend(rig)
        backend.open(SequenceSpace("signed_xy", 8))
        cycles = [(8, False, 1), (8, False, 3), (8, True, 4)]
        found = lab(backend, 12, 200, slots=(60e-9, 200e-9, 500e-9), cycles=cycles).diagnosis()
    expected = {"iq_gain": -0.03, "iq_angle": 4, "carrier_leak": 0.004}
    expected |= {"amplitude": 0.02, "detuning": -3e5}
    values = {fault.name: fault.value for fault in found.faults}
    values.pop("incoherent_loss", None)  # The flawed pulses also prepare and analyse.
    assert values == pytest.approx(expected, rel=0.25)
