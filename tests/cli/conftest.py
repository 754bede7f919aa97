import pytest

from labdd._cli import main

STUDY = """\
sequence: {gates: pauli, length: 16}
backend: {kind: bath, slot: 0.004, bath_qubits: 1}
optimizer: {kind: ngram, data: 100}
stop: {evaluations: 300}
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, which holds s.yaml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(STUDY)
    return tmp_path / "s.yaml"


@pytest.fixture
def cli(capsys):
    def cli(command, *more, code=0):
        try:
            returned = main([*command.split(), *more])
        except SystemExit as exit:
            returned = exit.code
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return cli
