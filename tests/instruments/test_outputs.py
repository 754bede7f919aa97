"""The outputs are off however a process ends, and in whatever order things are closed."""

import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import labdd
from labdd._backend import outputs as _outputs
from labdd.sims import VirtualRig

STATUS = {
    "last line": 0,
    "exception": 1,
    "SIGTERM": -15,
    "SIGHUP": -1,
    "thread at work": 0,
    "SIGTERM, thread at work": -15,
    "backend_left_open": 0,
    "drivers_closed": 0,
    "dropped": 0,
    "own_handler": 7,
    "worker": 0,
    "console_closed": 0,
}


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    with VirtualRig({"norm": 0, "bath_qubits": 1}) as virtual:
        command = [sys.executable, Path(__file__).with_name("endings.py")]
        with subprocess.Popen(
            [*command, virtual.addresses["awg"], virtual.addresses["readout"]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": str(tmp_path_factory.mktemp("runs"))},
        ) as process:
            yield virtual, process


@pytest.mark.skipif(not hasattr(os, "fork"), reason="The endings are forked.")
@pytest.mark.parametrize("ending", STATUS)
def test_however_a_script_ends(script, ending):
    virtual, process = script
    virtual._bench.transcript.clear()
    print(ending, file=process.stdin, flush=True)
    assert int(process.stdout.readline()) == STATUS[ending]
    assert ("awg", "OUTPut1:STATe 1") in virtual.transcript
    assert not virtual.outputs and not virtual.playing


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
@pytest.mark.parametrize("order", [(1, 2, 0), (2, 0, 1)])
def test_the_order_of_closing_does_not_matter(lab, awg, order):
    lab = lab("perfect", awg)
    lab.measure()
    assert lab.virtual.outputs
    for index in order:
        (lab.rig, lab.awg, lab.meter)[index].close()
    assert lab.parked


def test_measuring_with_a_closed_driver_parks_and_names_it(lab):
    lab = lab("perfect")
    lab.measure()
    name = lab.awg.name
    lab.awg.close()
    with pytest.raises(labdd.BackendError, match=f"{name} has been closed"):
        lab.measure()
    assert lab.parked


@pytest.mark.parametrize("step", ["close", "open"])
def test_an_interrupted_reconnection_parks(lab, monkeypatch, step):
    lab = lab("perfect", "AWG5208")
    lab.measure()
    library, calls = lab.awg.visa_handle.visalib, itertools.count()
    original = getattr(library, step)

    def interrupted(*arguments):
        result = original(*arguments)
        if not next(calls):
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(library, step, interrupted)
    lab.virtual.inject("timeout", at="start")
    with pytest.raises(KeyboardInterrupt):
        lab.measure()
    assert lab.parked
    assert lab.measure() == 0


def test_signals_are_left_as_they_were_once_the_outputs_are_off(lab):
    lab = lab("perfect")
    before = signal.getsignal(signal.SIGTERM)
    lab.measure()
    assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    lab.rig.park()
    assert signal.getsignal(signal.SIGTERM) == before


def test_windows_is_given_a_console_handler_that_leaves_ctrl_c_to_python(lab):
    given = []
    _outputs._watch_the_console(SimpleNamespace(SetConsoleCtrlHandler=lambda *a: given.extend(a)))
    handler, added = given
    lab = lab("perfect")
    lab.measure()
    assert added and not handler(0) and lab.virtual.outputs
