"""Studies, Stations, the instrument on its own, and a lab's own adapters."""

import json
import runpy
import shutil
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.parameters import Parameter
from qcodes.station import Station

import labdd
from labdd._study.study import load_study
from labdd.instruments import ParameterReadout, Player, Readout, RigBackend, check_adapters
from labdd.instruments._rig.instrument import _PARAMETERS
from labdd.instruments._samples.setup import Setup
from labdd.instruments._vendors.srs import LockIn
from labdd.instruments._vendors.tektronix import AWG5208
from labdd.sims import VirtualRig

PERFECT = {"kind": "bath", "norm": 0, "bath_qubits": 1}
KEYS = {"slot": "40 ns", "amplitude": "250 mV", "channel_z": 3, "reset_time": "2 us"}
SPACE = labdd.SequenceSpace("pauli", 32)
BATCH = labdd.Batch(SPACE, SPACE.sample(2, np.random.default_rng(0)), 2, 20)
DRIVERS = "qcodes.instrument_drivers"


@pytest.fixture
def virtual():
    with VirtualRig(PERFECT) as rig:
        yield rig


def at(virtual, *roles):
    return {r: {"address": virtual.addresses[r], "init": {"visalib": "@py"}} for r in roles}


def test_the_stations_template_is_the_example(examples):
    template = examples.parent / "labdd" / "_study" / "templates" / "station.yaml"
    assert template.read_bytes() == (examples / "station.yaml").read_bytes()


def test_a_dry_run_imports_no_driver(examples):
    code = (
        "import sys; from labdd._study.study import load_study\n"
        "with load_study(sys.argv[1]).open_backend('dry-run'): pass\n"
        "assert not {'qcodes', 'pyvisa'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, examples / "rig.yaml"], check=True)


def test_placeholders_are_refused_before_any_connection(study, virtual, monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_: pytest.fail("A socket was opened."))
    path = study(station=at(virtual, "awg"))
    refusal = "gives readout the placeholder address"
    with pytest.raises(labdd.InputError, match=refusal), load_study(path).open_backend("live"):
        pass
    with pytest.raises(labdd.InputError, match=refusal):
        RigBackend(path.with_name("station.yaml"), **KEYS).open(SPACE)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"backend": {"slot": "40.3 ns"}}, r"line \d+: backend.slot is 40.3 ns, but the AWG"),
        ({"backend": {"intermediate_frequency": "30 MHz"}}, r"line \d+: backend.intermediate_f"),
        ({"backend": {"amplitude": None}}, "backend.amplitude is missing"),
        ({"backend": {"max_amplitude": "0.3 V"}}, r"line \d+: backend.tomography_width takes"),
        ({"backend": {"station": "nowhere.yaml"}}, "backend.station is .* cannot be read"),
        ({"backend": {"awg": "awgg"}}, "Did you mean awg?"),
        ({"station": {"awg": {"type": "lab.Controller"}}}, "cannot stand in for. Use --dry-run"),
    ],
)
def test_mistakes_in_a_study(study, changes, message):
    with (
        pytest.raises(labdd.InputError, match=message),
        load_study(study(**changes)).open_backend("virtual"),
    ):
        pass


def test_a_missing_address_is_refused(study):
    path = study(station={"awg": {"address": None}})
    with pytest.raises(labdd.InputError, match="gives awg no address"):
        load_study(path).backend.build()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_station_file_as_windows_saves_it(study, encoding):
    station = study(simulation=PERFECT).with_name("station.yaml")
    text = "# 1 µs\r\n" + station.read_text().replace(": ", ":\u00a0")
    station.write_bytes(text.encode(encoding))
    with load_study(station.with_name("rig.yaml")).open_backend("virtual") as merit:
        assert merit.snapshot()["readout"]["time_constant"] == 1e-6


def test_a_key_repeated_in_the_station_is_named(study):
    station = study(simulation=PERFECT).with_name("station.yaml")
    station.write_text(station.read_text().replace("  awg:\n", "  awg:\n    address: old\n"))
    with (
        pytest.raises(labdd.InputError, match='duplicate key "address"'),
        load_study(station.with_name("rig.yaml")).open_backend("virtual"),
    ):
        pass


def test_a_rig_has_no_exact_score(lab):
    lab = lab("perfect")
    with pytest.raises(labdd.InputError, match=r"measure\.shots is missing"):
        lab.evaluate(lab.batch(random=1, shots=None))


def test_only_the_station_changes_for_other_instruments(study, capsys):
    address = {"address": "<address>"}
    station = {
        "awg": {"type": f"{DRIVERS}.tektronix.TektronixAWG5014", **address},
        "readout": {"type": f"{DRIVERS}.Keysight.Keysight34465A", **address},
    }
    with load_study(study(station=station, simulation=PERFECT)).open_backend("virtual") as merit:
        assert not merit.evaluate(BATCH).values.any()
        snapshot = json.loads(json.dumps(merit.snapshot()))
    assert snapshot["awg"]["IDN"]["model"] == "AWG5014C"
    assert snapshot["readout"]["aperture_time"] == 20e-6
    assert not capsys.readouterr().out


def test_a_live_study_parks_and_closes_what_it_opened(study, virtual):
    with load_study(study(station=at(virtual, "awg", "readout"))).open_backend("live") as merit:
        assert not merit.evaluate(BATCH).values.any()
    assert not virtual.outputs
    assert not Instrument.exist("awg") and not Instrument.exist("readout")


def test_an_instrument_that_is_off_is_named(study, virtual, capsys):
    with VirtualRig(PERFECT) as off:
        path = study({"retries": 0}, at(virtual, "awg") | at(off, "readout"))
    with (
        pytest.raises(labdd.BackendError, match="Cannot open readout at TCPIP0"),
        load_study(path).open_backend("live"),
    ):
        pass
    assert not Instrument.exist("awg")
    assert "Traceback" not in capsys.readouterr().err


def test_a_users_station_keeps_its_open_instruments(study, virtual):
    path = study(station=at(virtual, "awg", "readout")).with_name("station.yaml")
    station = Station(config_file=str(path), default=False)
    awg = station.load_instrument("awg", update_snapshot=False)
    try:
        backend = RigBackend(station, **KEYS)
        for _ in range(2):
            backend.open(SPACE)
            assert not backend.evaluate(BATCH).values.any()
            backend.close()
            assert not virtual.outputs and not Instrument.exist("readout")
            assert awg.run_state() == "Stopped" and station.components["awg"] is awg
    finally:
        awg.close()


def test_the_instrument_alone_from_a_station(study, virtual):
    entry = {
        "type": "labdd.instruments.Rig",
        "init": {"awg": "awg", "readout": "readout", **KEYS},
        "parameters": {"cycles": {"limits": [1, 100], "initial_value": 4}},
    }
    path = study(station=at(virtual, "awg", "readout") | {"rig": entry}).with_name("station.yaml")
    station = Station(config_file=str(path), default=False)
    try:
        for name in ("awg", "readout"):
            station.load_instrument(name, update_snapshot=False)
        before = virtual.transcript
        rig = station.load_instrument("rig")
        parameters = rig.snapshot(update=True)["parameters"]
        assert virtual.transcript == before
        assert (parameters["slot"]["value"], parameters["slot"]["unit"]) == (40e-9, "s")
        for name, value in (("slot", -1), ("shape", "sinc"), ("cycles", 101), ("gates", "abc")):
            with pytest.raises(ValueError):
                rig.parameters[name](value)

        rig.sequence("XZXZ")
        assert rig.infidelity() == 0 < rig.standard_error() < 0.01
        rig.amplitude(0.2)
        rig.mirror(False)
        rig.sequence("XX")
        assert rig.infidelity() > 0.2
        rig.slot(40.5e-9)
        with pytest.raises(labdd.InputError, match="Use 40 ns or 41 ns"):
            rig.infidelity()
    finally:
        for instrument in reversed(list(station.components.values())):
            instrument.close()
    assert not virtual.outputs


def test_every_key_is_a_parameter_and_is_documented(examples):
    assert set(_PARAMETERS) == set(Setup.model_fields)
    manual = (examples.parent / "docs" / "hardware.md").read_text(encoding="utf-8")
    assert not [key for key in _PARAMETERS if f"`{key}`" not in manual]


def test_the_digitizer_example_runs(examples, capsys):
    runpy.run_path(str(examples / "digitizer.py"), run_name="__main__")
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if "±" in line]
    assert [float(line[1]) < 0.1 for line in lines] == [True, False, True, False]


def test_a_labs_class_from_a_study(study, virtual, examples, tmp_path):
    shutil.copy(examples / "digitizer.py", tmp_path / "our_card.py")
    readout = {"type": "our_card.Digitizer", "init": {"address": virtual.addresses["readout"]}}
    path = study(station=at(virtual, "awg") | {"readout": readout})
    with load_study(path).open_backend("live") as merit:
        assert not merit.evaluate(BATCH).values.any()


def test_a_labs_parameter_from_a_study(study, virtual, examples, tmp_path):
    (tmp_path / "our_driver.py").write_text(
        (examples / "digitizer.py").read_text(encoding="utf-8")
        + """
from qcodes.instrument import Instrument

class Driver(Instrument):
    def __init__(self, name, address):
        super().__init__(name)
        self.card = Card(address)
        self.card.start(10_000)
        self.add_parameter("shots", get_cmd=self.drain, snapshot_value=False)

    def drain(self):
        shots = self.card.read()[:, 0]
        self.card.start(10_000)
        return shots
""",
        encoding="utf-8",
    )
    card = {"type": "our_driver.Driver", "address": virtual.addresses["readout"]}
    path = study({"readout": "card.shots"}, at(virtual, "awg") | {"card": card})
    with load_study(path).open_backend("live") as merit:
        assert not merit.evaluate(BATCH).values.any()
        virtual.inject("timeout", at="start")
        assert not merit.evaluate(BATCH).values.any()


def test_a_parameter_that_blocks_meets_a_deadline(lab):
    release = threading.Event()
    readout = ParameterReadout(Parameter("shots", get_cmd=release.wait), arm=lambda _: None)
    lab = lab("perfect", wrap=lambda awg, _: (awg, readout), timeout="50 ms")
    with pytest.raises(labdd.BackendError, match=r"shots did not return in 0\.05 s"):
        lab.evaluate(lab.batch(random=1, shots=10))
    release.set()
    assert lab.parked


def test_one_object_may_be_both(lab):
    class Controller(Player, Readout):
        def __init__(self, awg, meter):
            self.awg, self.meter = AWG5208(awg), LockIn(meter)

        def limits(self):
            return self.awg.limits()

        def load(self, program):
            self.awg.load(program)

        def play(self):
            self.awg.play()

        def playing(self):
            return self.awg.playing()

        def park(self):
            self.awg.park()

        def arm(self, shots):
            self.meter.arm(shots)

        def fetch(self, timeout):
            return self.meter.fetch(timeout)

    lab = lab("perfect", "AWG5208", wrap=lambda *both: (Controller(*both),) * 2)
    lab.virtual.inject("extra_trigger")
    assert not lab.evaluate(lab.batch(random=2)).values.any()
    assert len(lab.faults) == 1
    both = lab.rig._acquisition.player
    lab.rig.close()
    for adapter in (both.awg, both.meter):
        adapter.close()


def test_the_shipped_adapters_conform(lab):
    lab = lab("perfect", "AWG5014C", "34465A")
    lab.rig.close()
    assert len(check_adapters(lab.awg, lab.meter, **lab.keys)) == 8
    assert lab.parked


@pytest.mark.parametrize(
    ("flaw", "message"),
    [("late", r"shifted by \+1"), ("stale", "A second program"), ("small", "holds 2000")],
)
def test_the_conformance_check_finds_flaws(lab, monkeypatch, flaw, message):
    fetch, load, seen = LockIn.fetch, AWG5208.load, []

    def flawed(self, timeout):
        shots = fetch(self, timeout)
        return {"late": np.roll(shots, 1), "small": shots[:1990]}.get(flaw, shots)

    def stale(self, program):
        seen.append(program)
        load(self, seen[0] if flaw == "stale" else program)

    monkeypatch.setattr(LockIn, "fetch", flawed)
    monkeypatch.setattr(LockIn, "capacity", 2000)
    monkeypatch.setattr(AWG5208, "load", stale)
    lab = lab("perfect", "AWG5208")
    lab.rig.close()
    with pytest.raises(labdd.BackendError, match=message):
        check_adapters(lab.awg, lab.meter, **lab.keys)
    assert lab.parked
