"""`labdd init qblox`, as a user meets it."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from qcodes import Station

import labdd
from labdd._cli import main
from labdd._record.reader import RunReader

QUICK = {"seed: 0": "optimizer: {kind: random, generation: 8}\nbaselines: [XY4, XY8]"}
SMALL = {"7.68 us, shots: 100": "1.92 us, shots: 20", "200 us": "2 us"}


@pytest.fixture
def cli(capsys, cleanup):
    def cli(command, code=0):
        returned, printed = main(command.split()), capsys.readouterr()
        assert returned == code, printed.err
        return printed.err if code else printed.out

    assert cli("init qblox").split() == ["study.yaml", "cluster.yaml"]
    return cli


def edit(changes):
    study = Path("study.yaml")
    for old, new in changes.items():
        before, after = study.read_text("utf-8").split(old)
        study.write_text(before + new + after, "utf-8")


def test_a_dry_run_keeps_to_what_a_sequencer_plays(cli):
    edit(QUICK)
    cli("run study.yaml --dry-run --evaluations 200 --out run")
    halves = labdd.load("run").evaluations.slot.unique() / 2e-9  # The pulse is centred.
    assert len(halves) > 5 and np.allclose(halves, halves.round(), rtol=0, atol=1e-6)
    edit({"slot: 60 ns": "slot: 61 ns"})
    refusal = cli("check study.yaml --dry-run", 2)
    assert re.search(r"line \d+: backend.slot .* 60 ns or 62 ns", refusal)


def test_a_search_through_the_witness_recommends_what_plays_again_as_claimed(cli):
    edit(QUICK | SMALL)
    cli("run study.yaml --virtual --evaluations 16 --out run")
    pick = labdd.load("run").recommended
    assert pick.slot * len(pick.phases) * pick.cycles == pytest.approx(1.92e-6, rel=0.005)
    cli("export run --format phases --out pick.txt")
    edit({"shots: 20": "shots: 500"})
    for mode in ("--virtual", "--dry-run"):
        (again,) = json.loads(cli(f"score study.yaml {mode} --file pick.txt --json"))
        assert abs(again["score"] - pick.score) < 3.5 * np.hypot(again["error"], pick.error)
        assert again["score"] < 0.1  # Left idle, this qubit scores 0.63.


def test_it_passes_the_conformance_check(witness):
    lab = witness({"detuning": "2 MHz", "readout_error": 0})
    findings = labdd.check_backend(lab.backend, labdd.SequenceSpace(["I", "X"], 4, False), shots=16)
    assert not [text for text in findings if "Not tested" in text] and lab.parked
    assert any("other spaces" in text for text in findings)


def test_a_run_on_the_labs_open_station_records_its_settings(cli, witness):
    lab = witness()
    station = Station(default=False)
    station.add_component(lab.virtual.cluster, "cluster", update_snapshot=False)
    fixed = "sequence: {gates: xy, length: 8}\ndataset: false\noptimizer: random\nbaselines: []"
    edit(SMALL | {"seed: 0": fixed, "{shots: 1000000}": "{evaluations: 3}"})
    labdd.run("study.yaml", "run", station=station)
    with RunReader(Path("run")) as record:
        snapshot = record.meta("snapshot")
    assert snapshot["readout"]["nco_freq"] == 50e6 and snapshot["setup"]["amplitude"] == 0.4
    assert lab.parked and lab.virtual.cluster.is_valid(lab.virtual.cluster)


def test_the_placeholder_and_missing_packages_are_named(cli, monkeypatch):
    assert "Put the Cluster's IP address" in cli("check study.yaml", 2)
    for package, flag in (("q1simulator", "--virtual"), ("qblox_instruments", "")):
        monkeypatch.setitem(sys.modules, package, None)
        assert 'pip install "labdd[qblox]"' in cli(f"check study.yaml {flag}", 2)


@pytest.mark.parametrize("line", ["awg_options: [SEQ]", "wiring: {drive: 10 MHz}"])
def test_the_virtual_rigs_own_keys_are_refused(cli, line):
    edit({"t1: 40 us": line})
    assert re.search(r"line \d+: simulation.* has no effect", cli("check study.yaml --virtual", 2))
