"""`labdd compare`: only what really moved, and only like with like."""

import json
import shutil
from html import unescape

import numpy as np
import pytest
from shown import DATA, chip, diagnosis, edited

from labdd._record.reader import RunReader
from labdd._record.writer import Record
from labdd._results.compare import page
from labdd._results.compare.changes import Quantity, changes

OLD = DATA / "format-2/no-space"
CHAIN = [(0, 1), (1, 2), (2, 3)]


@pytest.fixture
def compare(cli, tmp_path, monkeypatch):
    """The text, the JSON and the page. Figures are slow, so they are drawn once, if asked for."""

    def compare(a, b, figures=False):
        out = ("--out", tmp_path / "page.html")
        with monkeypatch.context() as patch:
            patch.setattr(page, "figures", lambda *_: [])
            facts = json.loads(cli("compare", a, b, "--json", *out).out)
            if figures:
                patch.undo()
            text = cli("compare", a, b, *out).out
        html = unescape(out[1].read_text("utf-8"))
        assert "could not be drawn" not in html and ("<svg" in html) == figures
        return text, facts, html

    return compare


def test_noise_alone_moves_nothing_however_many_faults_are_tested():
    rng = np.random.default_rng(0)

    def noise():
        return {str(k): Quantity(value, 1.0) for k, value in enumerate(rng.normal(size=20))}

    alarms = sum(any(row.moved for row in changes(noise(), noise())) for _ in range(1000))
    assert 2 <= alarms <= 20  # 1 in 100. Testing each at 2σ would give 600.


def test_a_sign_that_is_not_known_is_not_a_change():
    a = {"size": Quantity(5, 0.1, signed=False), "sign": Quantity(5, 0.1), "only": Quantity(1, 0)}
    b = {"size": Quantity(-5, 0.1), "sign": Quantity(-5, 0.1)}
    assert [row.moved for row in changes(a, b)] == [False, True, None]


@pytest.mark.parametrize(
    ("later", "changed"),
    [({"angle": 4.2}, []), ({"angle": 0.1}, ["iq_angle"]), ({"gain": 0.02}, ["iq_gain"])],
)
def test_the_faults_that_moved_are_named(compare, tmp_path, later, changed):
    a = edited(OLD, tmp_path / "a", diagnosis=diagnosis())
    text, facts, html = compare(a, edited(OLD, tmp_path / "b", diagnosis=diagnosis(**later)))
    assert facts["changed"] == changed
    for words in (text, html):
        assert f"really moved: {', '.join(changed) or 'none'}." in words
        assert "3.60 ± 0.20 degrees" in words and "cannot tell these faults apart: echo" in words
        assert "they score alike" in words


@pytest.mark.parametrize(
    ("longer", "floor", "moved"), [(1, 0.005, False), (1, 0.05, True), (4, 0.05, None)]
)
def test_the_loss_is_judged_by_the_floor_and_only_at_one_time(
    compare, tmp_path, longer, floor, moved
):
    def lossy(name, loss, floor, **meta):
        found = diagnosis() | {"floor": floor, "floor_error": 0.001}
        found["faults"][0] |= {"name": "incoherent_loss", "value": loss, "error": 0.001, "unit": ""}
        return edited(OLD, tmp_path / name, diagnosis=found, **meta)

    with RunReader(OLD) as run:
        plan = run.meta("plan") | {"storage_time": longer * run.storage_time()}
    text, facts, _ = compare(lossy("a", 0.01, 0.005), lossy("b", 0.08, floor, plan=plan))
    assert facts["faults"][0]["changed"] is moved
    assert "0.0800 ± 0.0010 " in text and "8.00 ± 0.10 %" not in text
    assert ("incoherent_loss is itself a score" in text) == (moved is None)


def test_a_model_that_is_not_trusted_moves_nothing(compare, tmp_path):
    a = edited(OLD, tmp_path / "a", diagnosis=diagnosis())
    b = edited(OLD, tmp_path / "b", diagnosis=diagnosis(angle=9.9, trusted=False))
    text, facts, _ = compare(a, b)
    assert facts["changed"] == [] and "does not explain B" in text and "9.9" not in text


def test_other_storage_times_are_never_compared(compare, tied, tmp_path):
    with Record(shutil.copytree(tied.directory, tmp_path / "longer")) as record:
        record.set(plan=record.meta("plan") | {"storage_time": 64e-6})
    text, facts, html = compare(tied.directory, tmp_path / "longer", figures=True)
    assert (facts["comparable"], facts["scores"]) == (False, [])
    for words in (text, html):
        assert "A's storage time is 12.8 µs, and B's is 64 µs" in words
        assert "not comparable" in words and "A and B" not in words and "score alike" not in words


def test_of_several_storage_times_only_the_shared_one_is_compared(compare, two_times, tmp_path):
    with Record(shutil.copytree(two_times.directory, tmp_path / "one")) as record:
        record.set(plan=record.meta("plan") | {"more_times": []})
    text, facts, _ = compare(two_times.directory, tmp_path / "one")
    assert [(row["name"], row["changed"]) for row in facts["scores"]] == [("6.4 µs", False)]
    assert "of A and B, after 6.4 µs" in text and "of A, after 25.6 µs" in text


@pytest.mark.parametrize("name", ["format-1/lstm", "format-2/killed-choosing"])
def test_older_formats_are_compared_as_they_are(compare, tmp_path, name):
    old = shutil.copytree(DATA / name, tmp_path / "old")
    record = (old / "run.sqlite").read_bytes()
    text, facts, _ = compare(old, old)
    assert facts["comparable"] and facts["changed"] == [] and "A has no diagnosis" in text
    assert facts["a"]["recommended"] == facts["b"]["recommended"]
    assert (old / "run.sqlite").read_bytes() == record


def test_coherence_runs_name_the_times_that_moved(compare, cli, tmp_path):
    before = DATA / "format-2/coherence"
    with Record(shutil.copytree(before, tmp_path / "after")) as record:
        found = record.meta("findings")
        echo = next(row for row in found["times"] if row["pulses"] == 1)
        echo["time"] += 10 * echo["error"]
        record.set(findings=found)
    text, facts, _ = compare(before, tmp_path / "after", figures=True)
    assert facts["changed"] == ["Hahn"] and "really moved: Hahn." in text
    assert "Name two of one kind" in cli("compare", before, OLD, code=2).err


def test_chips_compare_their_crosstalk_if_they_are_one_device(compare, cli, tmp_path):
    a = edited(OLD, tmp_path / "a", chip=chip(CHAIN))
    text, facts, _ = compare(a, edited(OLD, tmp_path / "b", chip=chip(CHAIN, zz=2e4)))
    assert facts["changed"] == ["zz 0-2"] and "80.0 ± 1.0 kHz" in text
    other = edited(OLD, tmp_path / "c", chip=chip(CHAIN, device="another"))
    assert "different devices" in cli("compare", a, other, code=2).err
