"""`labdd score` reads a family's name and its count as the field does."""

import json

import pytest

from labdd._sequences.families import FAMILIES

DEVICE = "backend: {kind: device, t2_star: 5 us, slot: 100 ns, width: 20 ns, z: none}\n"
OPEN = DEVICE + "measure: {storage_time: 25.6 us}\n"
FIXED = OPEN + "sequence: {gates: signed_xy, length: 32}\n"
XY8 = "XYXYYXYX"


def scored(cli, *typed):
    printed = cli("score s.yaml --json", *typed)
    return json.loads(printed.out), printed.err


@pytest.mark.parametrize("text", [OPEN, FIXED], ids=["no space", "a space"])
@pytest.mark.parametrize(
    ("forms", "gates", "said"),
    [
        (
            ["CPMG-8", "CPMG8", "cpmg 8", "CPMG(8)", "CPMG_8", "CPMG₈", "CPMG (N=8)"],
            "Y" * 8,
            "as 8",
        ),
        (["CPMG-3", "CPMG–3"], "YYY", "as 3 pulses"),
        (
            ["XY8-4", "XY8(4)", "XY8 4", "XY-8-4", "xy8_4", "XY8[4]"],
            XY8 * 4,
            "4 times, which is 32",
        ),
        (["UR4-2", "UR(4)-2"], "X-X-XX" * 2, "UR4 played 2 times"),
    ],
    ids=["CPMG", "odd", "XY8", "UR"],
)
def test_a_count_is_read_and_said(study, cli, text, forms, gates, said):
    study.write_text(text)
    for form in forms:
        (row,), warned = scored(cli, form)
        assert row["sequence"].replace(" ", "") == gates and said in warned


def test_an_order_counts_pulses_and_a_power_repeats(study, cli):
    study.write_text(OPEN)
    forms = ["UDD-4", "UDD 4", "UDD(4)", "UR-6", "(XY8)^2", "XY8²", "2×XY8", "XY4 P30", "(KDD)^4"]
    rows, _ = scored(cli, *forms, "XpXm")
    gates = [row["sequence"].split() if " " in row["sequence"] else row["sequence"] for row in rows]
    assert [sum(gate != "I" for gate in one) for one in gates] == [4, 4, 4, 6, 16, 16, 16, 5, 80, 2]
    assert gates[-1] == ["X", "-X"]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        *((text, "count or a phase") for text in ("XY4 90", "XY8,4", "XY8 4 XY4", "CPMG-8-2")),
        *((text, "count or a phase") for text in ("XY8-2.5", "XY8(4°) 2", "CPMG 180")),
        *((text, "pulses or pairs") for text in ("CPMG^4", "(CPMG)4", "4×CPMG", "CPMG x4")),
        *((text, "labs count KDD's pulses") for text in ("KDD-20", "KDD4")),
        ("QDD4-2", "two orders"),
        ("CDD-2", "CDD16 for level 2"),
        ("UDD-5", "UDDn for an even n"),
        ("XY32", "not a known family"),
        ("CPMG-0", "Use 1 to 4096"),
        ("WAHUHA", "or a family as XY8"),
    ],
)
def test_a_doubtful_name_is_refused_with_its_cause(study, cli, typed, cause):
    study.write_text(OPEN)
    assert cause in cli("score s.yaml", typed, code=2).err


@pytest.mark.parametrize("text", [OPEN, FIXED], ids=["no space", "a space"])
def test_every_name_that_a_report_prints_is_scored(study, cli, text):
    study.write_text(text.replace("25.6", "102.4"))
    names = [*FAMILIES, "DD4[EDD8]", "free", "Hahn"]
    rows, warned = scored(cli, *names)
    found = dict(zip(names, rows, strict=True))
    assert found["EDD8"]["sequence"].replace(" ", "").startswith(XY8)
    assert "EDD8 has 6 members" in warned
    assert (found["Hahn"]["sequence"], found["Hahn"]["cycles"]) == ("X", 1)
    assert found["free"]["score"] > 0.4 > 0.1 > found["XY8"]["score"]


def test_in_a_studys_space_a_family_scores_as_its_baseline(cli):
    names = ["XY4", "UR6", "CPMG"]
    listed = cli("baselines s.yaml --json", *(f"--family={name}" for name in names)).out
    best = {row["family"]: row["best"] for row in json.loads(listed)}
    assert [row["score"] for row in scored(cli, *names)[0]] == pytest.approx(
        list(map(best.get, names))
    )


def test_a_mirror_never_doubles_a_count_in_silence(study, cli):
    study.write_text(FIXED)
    (cpmg, xy8), warned = scored(cli, "CPMG-16", "XY8-2")
    assert (cpmg["slots"], cpmg["mirror"]) == (16, False)
    assert "slots" not in xy8 and "XY8-2 fills the free part, and is then mirrored" in warned
