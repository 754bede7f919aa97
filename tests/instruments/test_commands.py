"""The commands, on the example study."""

import json
import re

import numpy as np
import pytest

import labdd
from labdd._cli import main
from labdd._study.study import load_study
from labdd._study.values import seconds

SMALL = {"kind": "bath", "seed": 1, "bath_qubits": 2, "readout_error": 0.02}


def test_score_on_the_virtual_rig_agrees_with_the_dry_run(study, capsys):
    path = study(simulation=SMALL, measure={"cycles": 32, "shots": 100})
    sequences = ["XYXYYXYX" * 2, "XZXZZXZX" * 2, "XIZYYZXXIYZZXIYX", "ZZYXIXYZIIXYXZYY"]
    found = []
    for mode in ("--virtual", "--dry-run"):
        assert main(["score", str(path), *sequences, mode, "--json"]) == 0
        rows = json.loads(capsys.readouterr().out)
        found.append(np.array([(row["score"], row["error"]) for row in rows]).T)
    (virtual, error), (dry, dry_error) = found
    assert virtual[:2].max() < 0.1 < 0.3 < virtual[2:].min()
    assert (np.abs(virtual - dry) < 4 * np.hypot(error, dry_error)).all()


def test_check_draws_the_waveforms_and_estimates_shots_and_hours(study, tmp_path, capsys):
    path, plot = study(simulation=SMALL, stop={"shots": 10**7}), tmp_path / "pulses.png"
    assert main(["check", str(path), "--virtual", "--plot", str(plot)]) == 0
    out = capsys.readouterr().out
    assert "contrast of 9" in out and out.count("turns the qubit by 1") == 3
    hours = seconds(re.search(r"1e\+07 shots and (.*?) of measuring", out)[1]) / 3600
    assert hours > 1e7 * 300e-6 / 3600  # The readout, the reset and most shots' 328 µs of cycles.
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_check_that_fails_still_draws_the_waveforms(study, tmp_path, capsys):
    path = study({"retries": 0}, simulation=SMALL | {"wiring": {"trigger_marker": 0}})
    assert main(["check", str(path), "--virtual", "--plot", str(tmp_path / "pulses.svg")]) == 1
    assert "No trigger reached the readout" in capsys.readouterr().err
    assert (tmp_path / "pulses.svg").exists()


@pytest.mark.parametrize(("name", "remedy"), [("a.txt", ".png"), ("no/a.svg", "cannot be written")])
def test_check_refuses_a_picture_that_it_cannot_write(study, tmp_path, capsys, name, remedy):
    path = study(simulation=SMALL)
    assert main(["check", str(path), "--virtual", "--plot", str(tmp_path / name)]) == 2
    assert remedy in capsys.readouterr().err


@pytest.mark.parametrize("readout", ["stanford_research.SR860", "Keysight.Keysight34465A"])
def test_a_dry_run_costs_what_the_rig_does(study, readout):
    station = {"readout": {"type": f"qcodes.instrument_drivers.{readout}", "address": "<address>"}}
    loaded, costs = load_study(study(station=station, simulation=SMALL)), []
    space, rng = loaded.space, np.random.default_rng(0)
    batches = [labdd.Batch(space, space.sample(64, rng), 1 + k % 3, 10) for k in range(20)]
    for mode in ("dry-run", "virtual"):
        with loaded.open_backend(mode) as merit:
            merit.check(batches[0])
            costs.append([*np.sum(merit.round_cost(batches), axis=0), merit.count_uploads(batches)])
    shots, seconds, uploads = costs[0]
    assert costs[0] == pytest.approx(costs[1])
    assert shots > 6 * 64 * 20 * 10 and seconds > 30e-6 * shots and uploads > 1


def test_a_dry_check_says_what_it_did_not_try(study, capsys):
    assert main(["check", str(study(simulation=SMALL)), "--dry-run"]) == 0
    assert "--virtual also tries the wiring" in capsys.readouterr().out
