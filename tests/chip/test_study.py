"""`labdd init chip`, and the stand-ins that come from a device's snapshot."""

from pathlib import Path

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

import labdd
from labdd._cli import main
from labdd._study.study import load_study


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def study(template, *changes):
        path = Path(f"{len(list(tmp_path.iterdir()))}.yaml")
        assert main(["init", template, "--out", str(path)]) == 0
        text = path.read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        path.write_text(text)
        return str(path)

    return study


def test_the_template_finds_the_snapshots_zz_and_the_hidden_pair(study, capsys):
    path = study("chip")
    assert main(["check", path, "--dry-run"]) == 0
    assert "5 rounds" in capsys.readouterr().out
    assert main(["run", path, "--dry-run", "--out", "run"]) == 0
    assert "context-aware" in capsys.readouterr().out
    found = labdd.load("run").crosstalk.set_index(["a", "b"]).zz
    stated = {entry.name: entry.value for entry in FakeSherbrooke().properties().general}
    assert found[0, 14] == pytest.approx(-1e9 * stated["zz_014"], rel=0.03)
    assert found[0, 2] == pytest.approx(15e3, rel=0.05)


def test_virtual_plays_zz_through_aer_and_retries_failed_jobs(study):
    changes = [
        (", 2, 3, 4, 14]", "]"),
        ("rounds: 12", "rounds: 2"),
        ("t2_star: 60 us", "faults: 0.4"),
    ]
    result = labdd.run(study("chip", *changes), "run", mode="virtual")
    stated = {entry.name: entry.value for entry in FakeSherbrooke().properties().general}
    assert result.crosstalk.zz.item() == pytest.approx(-1e9 * stated["zz_01"], rel=0.03)
    assert "fault" in set(result.events.kind)


@pytest.mark.parametrize("mode", ["dry-run", "virtual"])
def test_one_qubit_takes_its_figures_from_the_snapshot(study, mode):
    space = labdd.SequenceSpace("signed_xy", 4, mirror=False)
    batch = labdd.Batch(space, np.array([space.parse("X Y X Y")]), cycles=80, shots=20_000, seed=1)
    scores = []
    for qubit in (0, 77):
        path = study("qiskit", ("qubit: 0", f"qubit: {qubit}"), ("flip_error: 0.03", "seed: 1"))
        with load_study(path).open_backend(mode) as merit:
            scores.append(merit.evaluate(batch).values[0])
            twin = load_study(path).backend._twin().target.qubit_properties[qubit]
        time = 320 * 96e-9
        floor = (3 - 2 * np.exp(-time / twin.t2) - np.exp(-time / twin.t1)) / 4
        assert scores[-1] == pytest.approx(floor, rel=0.06)
    assert abs(scores[0] - scores[1]) > 0.004


@pytest.mark.parametrize(
    ("change", "mode", "words"),
    [
        (("qubits: [0,", "qubit: [0,"), "--dry-run", "line 9: backend.qubit names several qubits"),
        (("[0, 1, 2, 3, 4, 14]", "all"), "--virtual", "Use --dry-run"),
        (("[0, 2], value", "[0, 200], value"), "--dry-run", "simulation.zz names qubit 200"),
        (("t2_star: 60 us", "hyperfine: 2 MHz"), "--dry-run", "does not model it"),
        (("shots: 400000", "shots: 4000"), "--dry-run", "too few for this chip"),
    ],
)
def test_check_explains_a_mistake(study, capsys, change, mode, words):
    assert main(["check", study("chip", change), mode]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("command", [["score", "XY4"], ["baselines"], ["coherence", "--out", "c"]])
def test_commands_for_one_qubit_say_so(study, capsys, command):
    assert main([command[0], study("chip"), *command[1:], "--dry-run"]) == 2
    assert "is for one qubit" in capsys.readouterr().err
