"""The Pulse Streamer backend, through the vendor's own client, on a virtual setup."""

import subprocess
import sys
from contextlib import contextmanager
from fractions import Fraction
from functools import partial

import numpy as np
import pulsestreamer
import pytest

import labdd
from labdd._cli import main
from labdd._study.settings import validated
from labdd.instruments._pulse_streamer import steps, streamer
from labdd.instruments._pulse_streamer.backend import StreamerBackend
from labdd.instruments._pulse_streamer.counters import TimeTagger
from labdd.instruments._pulse_streamer.settings import StreamerSettings
from labdd.sims import Device
from labdd.sims._virtual.nv.settings import NvSimulation
from labdd.sims._virtual.settings import DeviceSimulation

KEYS = {"kind": "pulse_streamer", "width": "40 ns", "slot": "200 ns", "laser_delay": "500 ns"}
PATHS, XY = {"paths": [2, 3, 4, 5]}, {"paths": [2, 3]}
MIXER = {"switch": 2, "amplitude": "500 mV"}
MIXED = {"switch": 2, "drive": "25 MHz"}
SPACE = labdd.SequenceSpace("signed_xy", 8)


def settings(**keys):
    microwaves = {} if {"paths", "switch"} & set(keys) else PATHS
    counter = {} if "lab_code" in keys else {"time_tagger": {}}
    return validated(StreamerSettings, KEYS | microwaves | counter | keys)


def centre(**keys):
    return validated(NvSimulation, {"kind": "nv", "photons": 300} | keys)


def batch(space=SPACE, count=6, cycles=2, shots=2000):
    return labdd.Batch(space, space.sample(count, np.random.default_rng(0)), cycles, shots)


@contextmanager
def virtual(keys=None, **simulation):
    setup = keys or settings()
    with centre(**simulation).stand_in("pulse_streamer") as rig:
        counter = partial(TimeTagger, rig.library, setup.time_tagger, 0.01)
        backend = StreamerBackend(setup, rig.address, counter)
        rig.notes = []
        backend.note = lambda kind, message: rig.notes.append(message)
        try:
            yield backend, rig
        finally:
            backend.close()
        assert rig.device.outputs == (0, 0, 0)
        assert not rig.library.is_open


@pytest.mark.parametrize(
    ("keys", "wiring", "preset", "space"),
    [
        (PATHS, {}, "switched_paths", SPACE),
        (PATHS | {"z": "frame"}, {}, "switched_paths", labdd.SequenceSpace("pauli", 8)),
        (XY, {"paths": [2, 3]}, "switched_paths", labdd.SequenceSpace("xy", 7, False)),
        (MIXER, MIXED, "flawed_mixer", labdd.SequenceSpace([0, 30, 100, "I"], 5, False)),
    ],
)
def test_the_edges_and_the_dry_run_give_the_device_models_scores(keys, wiring, preset, space):
    # The model's turns are perfect. Real ones come close only if they are brief beside a detuning.
    setup, some = settings(**keys, width="10 ns"), batch(space, 12, 3, 5000)
    wiring = wiring | {"drive": "100 MHz" if "switch" in keys else "50 MHz"}
    # A leak would also turn the spin while it waits for its first pulse, unlike the model's.
    simulation = centre(preset=preset, leakage=0)
    exact = Device(simulation, setup.timing()).evaluate(labdd.Batch(space, some.indices, 3)).values
    assert np.ptp(exact) > 0.2
    dry = setup._dry_run(simulation)
    rehearsed = dry.evaluate(some)
    assert np.abs((rehearsed.values - exact) / rehearsed.errors).max() < 4
    with virtual(setup, preset=preset, leakage=0, wiring=wiring) as (backend, rig):
        planned = backend.duration(some)
        assert backend.evaluate(some).values == pytest.approx(exact, abs=0.03)
        assert 0.98 * planned < rig.device.seconds <= planned == dry.duration(some)


@pytest.mark.parametrize("keys", [PATHS, XY, MIXER])
def test_the_length_of_the_turns_adds_no_error_on_a_detuned_line(keys):
    space = labdd.SequenceSpace("xy", 8, False)
    xy8, wiring = np.array([space.parse("XYXYYXYX")]), MIXED if keys is MIXER else {}
    with virtual(settings(**keys), hyperfine="2.16 MHz", wiring=wiring) as (backend, _):
        score = backend.evaluate(labdd.Batch(space, xy8, 1, 20000)).values
    exact = Device({"hyperfine": "2.16 MHz"}, backend.timing).evaluate(labdd.Batch(space, xy8))
    assert score == pytest.approx(exact.values, abs=0.004)  # Unheeded, it adds 0.02.


def test_what_arrives_is_on_the_analog_grid_and_ends_low():
    with virtual(settings(**MIXER, slot="122 ns"), wiring=MIXED) as (backend, rig):
        backend.evaluate(batch())
        sent = rig.device.steps
    times = np.cumsum(sent["ns"])
    changes = (np.diff(sent["a0"]) != 0) | (np.diff(sent["a1"]) != 0)
    assert changes.sum() > 100
    assert not (times[:-1][changes] % 8).any()
    assert times[-1] % 8 == 0
    assert sent[-1].tolist()[1:] == (0, 0, 0)
    assert not (sent["mask"] & 0b101 == 0b101).any()  # Never the laser with the microwaves.
    assert pulsestreamer.Sequence.pulse_dtype == steps.STEP


def test_lists_and_repeats_that_do_not_fit_are_played_in_pieces(monkeypatch):
    some = batch(shots=1000)
    with virtual(preset="switched_paths") as (backend, rig):
        whole = backend.evaluate(some)
        monkeypatch.setattr(steps, "MOST_STEPS", 500)
        monkeypatch.setattr(streamer, "_MOST_GATES", 20000)
        pieces = backend.evaluate(some)
        assert len(rig.device.steps) <= 500
        with pytest.raises(labdd.InputError, match="more than the Pulse Streamer holds"):
            backend.evaluate(batch(cycles=100))
    assert np.abs((pieces.values - whole.values) / whole.errors).max() < 5


@pytest.mark.parametrize(
    "faults", [{"lost_gate"}, {"extra_gate"}, {"lost_gate", "extra_gate"}, {"overflow"}]
)
def test_a_wrong_gate_is_a_fault_and_shifts_nothing(faults):
    with virtual(preset="switched_paths") as (backend, rig):
        clean = backend.evaluate(batch())
        rig.library.coming = [set(), faults]  # The first start measures the contrast.
        again = backend.evaluate(batch())
        assert len(rig.notes) == 1
        assert np.abs((again.values - clean.values) / clean.errors).max() < 5
        rig.library.coming = [faults] * 4
        with pytest.raises(labdd.BackendError, match="Gave up after 4 tries"):
            backend.evaluate(batch())


@pytest.mark.parametrize(
    ("simulation", "cause"),
    [
        ({"wiring": {"laser_delay": "800 ns"}}, r"arrives (79.|80.) ns.*laser_delay is 500 ns"),
        ({"wiring": {"laser_delay": "100 ns"}}, r"arrives (9.|10.) ns.*laser_delay is 500 ns"),
        ({"wiring": {"paths": [3, 2, 4, 5]}}, "paths are swapped"),
        ({"wiring": {"paths": [2, 3, 4, 6]}}, "not to those on -Y"),
        ({"wiring": {"drive": "9 MHz"}}, "by 1[23].°"),
        ({"wiring": {"gate": 7}}, "missed gates"),
        ({"wiring": {"laser": 7}}, "is dark"),
        ({"wiring": {"tagger_click": 3}}, "is dark"),
    ],
)
def test_the_check_names_a_wiring_mistake(simulation, cause):
    with virtual(**simulation) as (backend, _), pytest.raises(labdd.BackendError, match=cause):
        backend.check(batch())


def test_the_check_passes_a_faint_centre():
    with virtual(preset="switched_paths", photons=0.03) as (backend, rig):
        findings = " ".join(backend.check(batch()))
    assert "0.030 photons a shot" in findings
    assert not [note for note in rig.notes if "laser_delay" in note]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"laser_delay": "500.9 ns"}, "laser_delay is 500.9 ns.*500 ns or 501 ns"),
        ({"width": "41 ns"}, "halved.*40 ns or 42 ns"),
        ({"slot": "60 ns"}, "72 ns or more"),
        ({"laser_time": "2 us"}, "2.5 µs or more"),
        ({"laser_time": "5 s"}, "100 ms or less"),
        ({"address": "00:26:32:f0:3b:1b"}, "IP address"),
        ({"address": "pulsestreamer"}, "IP address"),
        ({"paths": [2, 3, 4]}, "X and Y, or"),
        ({"paths": [2, 1]}, "channel 1, which gate has"),
        ({"paths": [2, 3], "switch": 4}, "both given"),
        ({"switch": 4}, "amplitude is missing"),
        ({"amplitude": "1 V"}, "no effect"),
    ],
)
def test_keys_that_cannot_be_played_are_refused(keys, cause):
    with pytest.raises(labdd.InputError, match=cause):
        settings(**keys)


def test_it_plays_only_whole_nanoseconds_and_its_own_paths():
    dry = settings()._dry_run(centre())
    stretches = [Fraction(k, 200) for k in (72, 70, 101, 102)] + [Fraction(1, 3)]
    played = [dry.plays(labdd.SequenceSpace("xy", 8, stretch=s)) for s in stretches]
    assert played == [True, False, False, True, False]
    assert not dry.plays(labdd.SequenceSpace([0, 30], 8))
    assert not dry.plays(labdd.SequenceSpace("pauli", 8))


def test_nothing_is_looked_for():
    with pytest.raises(labdd.InputError, match="address is missing"):
        settings().build()
    with centre().stand_in("pulse_streamer") as rig:
        with pytest.raises(labdd.InputError, match="serial is missing"):
            settings(address=rig.address).build()
        address = rig.address
    backend = StreamerBackend(settings(retries=0), address, None)  # Our own server, now ended.
    with pytest.raises(labdd.BackendError, match=f"No Pulse Streamer answers at {address}"):
        backend.open(SPACE)


def test_anothers_sequence_is_left_playing():
    with virtual() as (backend, rig):
        theirs = pulsestreamer.PulseStreamer(rig.address)
        theirs.stream([(1000, [7], 0, 0)])
        with pytest.raises(labdd.InputError, match="Stop it first"):
            backend.open(SPACE)
        backend.close()
        assert theirs.isStreaming()


LAB_CODE = """
import builtins

tagger = builtins.virtual_tagger

class Counter:
    def arm(self, gates):
        self.counter = tagger.GatedCounter(tagger, [1], 2, -2, gates + 1)

    def read(self):
        self.counter.stop()
        return self.counter.getData()[0, : self.counter.getIndex().argmax() + 1]

def refocus(streamer):
    streamer.constant(([0], 0, 0))
    tagger.refocused()
"""


def test_a_labs_own_counter_and_refocusing(tmp_path, monkeypatch):
    (path := tmp_path / "my_lab.py").write_text(LAB_CODE)
    with centre(hyperfine="2 MHz").stand_in("pulse_streamer") as rig:
        monkeypatch.setattr("builtins.virtual_tagger", rig.library, raising=False)
        lasers = []
        rig.library.refocused = lambda: lasers.append(rig.device.outputs)
        backend = settings(address=rig.address, lab_code=path, refocus_every="0.1 s").build()
        rig.library.coming = [{"lost_gate"}, {"extra_gate"}]
        exact = Device({"hyperfine": "2 MHz"}, backend.timing)
        truth = exact.evaluate(labdd.Batch(SPACE, batch().indices, 2)).values
        assert backend.evaluate(batch()).values == pytest.approx(truth, rel=0.05, abs=0.03)
        assert set(lasers) == {(1, 0, 0)}

        def interrupt():
            raise KeyboardInterrupt

        rig.library.refocused = interrupt
        with pytest.raises(KeyboardInterrupt):
            backend.evaluate(batch())
        assert rig.device.outputs == (0, 0, 0)
        path.write_text("Counter = 1")
        with pytest.raises(labdd.InputError, match="no class Counter"):
            settings(address=rig.address, lab_code=path).build()


ENDED = """
import os, signal, sys, types
from labdd.instruments._pulse_streamer.streamer import Streamer
streamer = Streamer(sys.argv[1], types.SimpleNamespace(timeout=10))
streamer.go_live()
streamer.client.constant(([0, 2], 0.5, 0))
os.kill(os.getpid(), signal.SIGTERM)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught there")
def test_a_process_that_is_ended_leaves_the_outputs_low():
    with centre().stand_in("pulse_streamer") as rig:
        rig.device.outputs = (255, 1, 1)
        assert subprocess.run([sys.executable, "-c", ENDED, rig.address]).returncode == -15
        assert rig.device.outputs == (0, 0, 0)


def test_a_simulation_must_give_photons_and_nothing_else():
    with pytest.raises(labdd.InputError, match="readout_error has no effect"):
        centre(preset="switched_paths", readout_error=0.1)
    with pytest.raises(labdd.InputError, match="Use nv"):
        settings()._dry_run(validated(DeviceSimulation, {"kind": "device"}))


@pytest.mark.parametrize("mode", ["--dry-run", "--virtual"])
def test_the_template_checks_and_runs(mode, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "nv"]) == 0
    study = tmp_path / "study.yaml"
    text = study.read_text("utf-8").replace("photons: 0.1", "photons: 30")
    text = text.replace("204.8 us", "6.4 us").replace("qubit_time: 2 h", "qubit_time: 5 s")
    brief = "optimizer: random\nsequence: {gates: signed_xy, length: 8}\nbaselines: [XY8]\n"
    study.write_text(text + brief + "dataset: false\n", "utf-8")
    assert main(["check", "study.yaml", mode]) == 0
    said = capsys.readouterr().out
    assert "photons a shot" in said
    assert ("The π pulse on X turns the qubit by 18" in said) == (mode == "--virtual")
    assert main(["run", "study.yaml", mode, "--out", "run", "--evaluations", "100"]) == 0
    assert abs(labdd.load("run").recommended.score) < 0.1
