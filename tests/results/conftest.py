from html import unescape

import pytest
from shown import shared_run

import labdd
from labdd._cli import main
from labdd._results.report import page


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


@pytest.fixture
def said(cli, tmp_path, monkeypatch):
    """The report's words: as printed, and on the page. It draws no figures."""
    monkeypatch.setattr(page, "figures", lambda *_: [])

    def said(directory):
        printed = cli("report", directory, "--out", tmp_path / "said.html").out
        html = (tmp_path / "said.html").read_text("utf-8")
        return printed, unescape(html[: html.index("To repeat this run")])

    return said


@pytest.fixture
def noisy(tmp_path_factory):
    return shared_run("noisy", tmp_path_factory)


@pytest.fixture
def tied(tmp_path_factory):
    return shared_run("tied", tmp_path_factory)


@pytest.fixture
def two_times(tmp_path_factory):
    return shared_run("two_times", tmp_path_factory)
