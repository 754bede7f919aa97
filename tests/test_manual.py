"""The manual's code and links, and the examples that no other test runs."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import labdd
from labdd._cli import main
from labdd._study.study import load_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/backends.md",
        "docs/coherence.md",
        "docs/padding.md",
        "docs/qiskit.md",
        "docs/simulators.md",
    ],
)
def test_python_blocks_run(name, checkout, capsys):
    for block in blocks(ROOT / name, "python"):
        exec(block, {"__name__": "manual"})
    assert capsys.readouterr().out


def test_the_readmes_commands_and_the_results_page(checkout, capsys):
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("labdd ")]
    for command in commands:
        if command[0] != "panel":  # It waits for its window to close; tests/panel covers it.
            shorter = ["--evaluations", "600"] if command[0] == "run" else []
            assert main([word for word in command if word != "--panel"] + shorter) == 0
    assert labdd.load("runs/first").state == "finished"
    for block in blocks(ROOT / "docs/results.md", "python"):
        exec(block, {})
    assert labdd.load("runs/first").best.sequence in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_papers_studies_have_its_sizes():
    studies = [load_study(ROOT / f"examples/paper/e{k}.yaml") for k in (1, 2, 3, 4)]
    found = [
        (s.space.length, len(s.space.gates), s.optimizer.kept, s.optimizer.models) for s in studies
    ]
    assert found == [
        (32, 4, 10_000, 30),
        (64, 4, 10_000, 50),
        (128, 4, 20_000, 30),
        (32, 10, 10_000, 30),
    ]


def test_the_papers_tables_regenerate(tmp_path, monkeypatch):
    names = ["e2", "e3-ngram-no-reuse", "e3-from-e2"]
    monkeypatch.setattr(
        sys, "argv", ["", "--size", "tiny", "--out", str(tmp_path), "--only", *names]
    )
    runpy.run_path(str(ROOT / "examples/paper/reproduce.py"), run_name="__main__")
    tables = (tmp_path / "tiny/tables.md").read_text("utf-8")
    assert all(f"| {name} |" in tables for name in [*names, "7-qubit bath"])
    assert (tmp_path / "tiny/convergence.png").stat().st_size
