import pytest

import labdd
from labdd._cli import main

NOISY = """\
# <script>alert(1)</script>
sequence: {gates: pauli, length: 16}
backend: {kind: bath, slot: 0.004, bath_qubits: 2, merit: fidelity, readout_error: 0.02}
measure: {cycles: 256, shots: 50}
optimizer: ngram
baselines: [XY4, EDD8]
stop: {evaluations: 900}
"""


class Counting(labdd.FigureOfMerit):
    """Scores a sequence by its count of the first gate. `before` sees each call's number."""

    batch_size = 32

    def __init__(self, offset=0.0, scale=1.0, before=lambda call: None):
        self.offset, self.scale, self.before, self.calls = offset, scale, before, 0

    def evaluate(self, batch):
        self.calls += 1
        self.before(self.calls)
        return labdd.Scores(self.offset + self.scale * (batch.indices == 0).sum(axis=1))


@pytest.fixture
def counting():
    return Counting


@pytest.fixture
def search(tmp_path):
    """A short search from Python, into tmp_path/run."""

    def search(merit, space=None, **keys):
        space = space or labdd.SequenceSpace("pauli", 16)
        keys = {"evaluations": 200, "optimizer": "random", "out": tmp_path / "run"} | keys
        return labdd.optimize(merit, space, **keys)

    return search


@pytest.fixture
def cli(capsys):
    def cli(*arguments, code=0):
        capsys.readouterr()
        assert main([str(argument) for argument in arguments]) == code
        return capsys.readouterr()

    return cli


@pytest.fixture(scope="session")
def noisy(tmp_path_factory):
    """A finished run with shots. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("noisy")
    (folder / "noisy.yaml").write_text(NOISY)
    return labdd.run(folder / "noisy.yaml", folder / "run")
