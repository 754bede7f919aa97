"""`labdd init qiskit`, as a user meets it."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import qasm3

import labdd
from labdd._cli import main
from labdd.instruments import QiskitBackend
from labdd.instruments._qiskit import settings

OLDER = {"ibm_kingston": "ibm_manila", "30.72 us": "3.072 us"}  # Its grid is 16 × 2/9 ns.
QUICK = {"seed: 0": "optimizer: {kind: random, generation: 8}\nbaselines: [XY4, XY8]"}


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def cli(command, code=0):
        returned, printed = main(command.split()), capsys.readouterr()
        assert returned == code, printed.err
        return printed.out + printed.err

    cli("init qiskit")
    return cli


def edit(*changes):
    text = Path("study.yaml").read_text("utf-8")
    for old, new in (pair for change in changes for pair in change.items()):
        assert old in text
        text = text.replace(old, new)
    Path("study.yaml").write_text(text, "utf-8")


def test_a_dry_run_keeps_to_the_devices_grid(cli):
    edit(QUICK)
    cli("run study.yaml --dry-run --evaluations 200 --out run")
    slots = labdd.load("run").evaluations.slot.unique() / 4e-9
    assert len(slots) > 5
    np.testing.assert_allclose(slots, slots.round(), atol=1e-6)
    edit({"96 ns": "98 ns"})
    assert re.search(
        r"line \d+: backend.slot .* 96 ns or 100 ns", cli("check study.yaml --dry-run", 2)
    )


@pytest.mark.parametrize(("slot", "before"), [("96 ns", 128), ("99.555556 ns", 144)])
def test_an_export_keeps_each_pulse_where_the_grid_put_it(cli, cloud, slot, before):
    merit = QiskitBackend(cloud(), slot=slot)
    space = labdd.SequenceSpace(["X", "Y"], 4, mirror=False)
    labdd.optimize(
        merit,
        space,
        evaluations=4,
        optimizer="random",
        measure={"shots": 50},
        baselines=[],
        out="run",
    )
    cli("export run --format qasm3 --out pick.qasm")
    delays = [s.params[0] * 4.5 for s in qasm3.load("pick.qasm").data if s.name == "delay"]
    np.testing.assert_allclose(delays, [before, 144] * 4, atol=1e-4)


class Lab:
    """A provider's class, as a study names it."""

    backends = {}  # noqa: RUF012

    def get_backend(self, name):
        return self.backends[name]


@pytest.fixture
def lab(cloud, monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(Lab=Lab))
    monkeypatch.setitem(Lab.backends, "ours", cloud())
    return Lab.backends["ours"]


def test_check_estimates_the_cost_and_submits_nothing(cli, lab):
    edit({"device: ibm_kingston": "device: ours\n  provider: lab:Lab"})
    printed = cli("check study.yaml")
    assert "qubit 0 of cloud" in printed and not lab.sent
    assert re.search(r"roughly \d+ jobs, 5e\+05 shots and 2.4 min of processor time", printed)
    edit({"device: ours": "device: theirs"})
    assert "theirs cannot be reached" in cli("check study.yaml", 1)
    assert "as twin" in cli("check study.yaml --dry-run", 2)


def test_the_baselines_share_a_job(cli, lab):
    edit(QUICK, OLDER, {"device: ibm_manila": "device: ours\n  provider: lab:Lab"})
    printed = cli("baselines study.yaml")
    assert "XY4" in printed and "XY8" in printed and len(lab.sent) == 1


@pytest.mark.parametrize(
    "key", ["token", "api_key", "account", "device", "device: ibm_fez\n  # token"]
)
def test_a_study_with_a_token_is_refused_without_quoting_it(cli, key):
    token = "Zx9" * 15
    edit({"device: ibm_kingston": f"{key}: {token}"})
    printed = cli("run study.yaml --dry-run --out run", 2)
    assert (
        "a token, and a study is copied" in printed
        and token not in printed
        and not Path("run").exists()
    )


@pytest.mark.parametrize("line", ["flicker: 1 kHz", "preset: transmon", "awg_options: [SEQ]"])
def test_what_aer_cannot_model_is_refused(cli, line):
    edit(OLDER, {"t1: 200 us": line})
    assert "--virtual does not model it" in cli("check study.yaml --virtual", 2)


@pytest.mark.parametrize(
    ("package", "flag"),
    [
        ("qiskit", ""),
        ("qiskit_aer", "--virtual"),
        ("qiskit_ibm_runtime.fake_provider", "--dry-run"),
    ],
)
def test_a_missing_package_gives_the_install_command(cli, monkeypatch, package, flag):
    monkeypatch.setitem(sys.modules, package, None)
    settings._fakes.cache_clear()
    assert 'pip install "labdd[qiskit]"' in cli(f"check study.yaml {flag}", 2)
