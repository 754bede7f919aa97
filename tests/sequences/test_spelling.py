"""Sequences and phases as papers, programs and spreadsheets write them."""

import math
import re
import warnings
from itertools import product
from pathlib import Path

import pytest

from labdd import InputError, SequenceSpace

pytestmark = pytest.mark.filterwarnings("error")
SIGNED = SequenceSpace("signed_xy", 4, mirror=False)
BAR = "\N{COMBINING MACRON}"


def read(text, space=SIGNED):
    return " ".join(space.names[index] for index in space.parse(text))


@pytest.mark.parametrize(
    "text",
    [
        *("X - Y - X - Y", "X–Y–X–Y", "X—Y—X—Y", "X→Y→X→Y", "X·Y·X·Y", "X/Y/X/Y", "X_Y_X_Y"),
        *("(XY)^2", "(XY)²", "(XY)2", "[XY]_{2}", "2(XY)", "2x(XY)", "(X Y) x2", "2 × (XY)"),
        *("τ/2-X-τ-Y-τ-X-τ-Y-τ/2", "(tau-X-tau-Y)^2", "fXfYfXfY", "X_1 Y_2 X_3 Y_4"),
        *("XY*2", "XY × 2", "XYx2", "(XY)^2.0", "`XYXY`", "X Y X Y.", "array([0., 90., 0., 90.])"),
        *("(π)_{0}(π)_{π/2}(π)_{0}(π)_{π/2}", "π(0) π(90) 180(0) 180(90°)"),
        *("0-90-0-90", "[0, 90, 360, -270]", "0 deg, 90 deg, 0 deg, 90 deg", "X180 Y180 Xπ Yπ"),
    ],
)
def test_xy4_in_any_hand(text):
    assert read(text) == "X Y X Y"


@pytest.mark.parametrize(
    "text",
    [
        *("XY-X-Y", "X Y −X −Y", "+x +y -x -y", "X-Y--X--Y", "X-Y-(-X)-(-Y)", "XY -(XY)"),
        *(f"X Y X{BAR} Ȳ", r"$XY\bar{X}\bar{Y}$", r"XY\overline{XY}", "X Y Xbar Ybar", "XY(YX)†"),
        *("0 90 180 270", "0,90,-180,-90", "0° 90° 180° 270°", "0.0e+00 9.0e+01 1.8e+02 2.7e+02"),
        *("0 pi/2 pi 3pi/2", "0, π/2, π, -π/2", "0 rad 1.5708 rad 3.1416 rad 4.7124 rad"),
        *("π_x π_y π_{-x} π_{-y}", "Rx(pi) Ry(pi) Rx(-pi) Ry(-pi)", "['X', 'Y', '-X', '-Y']"),
    ],
)
def test_signs_in_any_hand(text):
    assert read(text) == "X Y -X -Y"


def test_a_negative_phase_is_not_an_inverse():
    space = SequenceSpace([30, 210, 330], 3, mirror=False)
    assert read("-30 -P30 -(30)", space) == "P330 P210 P210"


def test_hyphens_separate_where_the_set_has_no_signs():
    assert read("X-Y-X-Y", SequenceSpace("xy", 8)) == "X Y X Y"
    assert read("P30-X-Y-P30", SequenceSpace([0, 30, 90], 8)) == "P30 X Y P30"


def test_a_whole_mirrored_cycle_is_its_free_part():
    assert read("X I Y -Y I -X", SequenceSpace("xy", 6)) == "X I Y"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "separators or minus signs") for text in ("X-Y-X-Y", "[x-y]^2", "X Y - X - Y")),
        ("X Y X- Y-", "stray sign"),
        ("X Y X' Y'", 'is "\'"'),
        ("0 1.5708 3.1416 4.7124", "look like radians"),
        ("0 0.25 0.5 0.75", "look like turns"),
        ("0 1 2 3", "not a gate's index"),
        ("0,0;90,0", "decimal comma"),
        ("X90 Y X Y", "leave out the π/2 pulses"),
        ("τ X τ Y 2τ X τ Y", "not even"),
        ("X(90) X Y", "leave out the π/2 pulses"),
        ("X Y X \N{CYRILLIC CAPITAL LETTER U}", "cyrillic capital letter"),
        ("(XY", "never closed"),
        ("((XY)^4000)^4000", "over 4096 gates"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_signs_with_no_spaces_read_as_signs_unless_every_gap_has_one():
    warnings.filterwarnings("ignore", "Hyphens are read as minus signs")
    for names in product(SIGNED.names, repeat=4):
        if names[0][0] == "-" or not all(name[0] == "-" for name in names[1:]):
            assert read("".join(names)) == " ".join(names)


def test_hyphens_that_could_part_blocks_are_pointed_out():
    with pytest.warns(UserWarning, match="read as minus signs"):
        assert read("XY-XY") == "X Y -X Y"


@pytest.mark.parametrize(
    "phases",
    [
        ["0", "pi/2", "π", "3*pi/2"],
        ["0 rad", "1.5708 rad", "3.14 rad", "-1.571rad"],
        ["0°", "90 deg", "0.5 turn", "3/4 turn"],
    ],
)
def test_a_gate_sets_phases_may_carry_units(phases):
    assert SequenceSpace(phases).names == ("X", "Y", "-X", "-Y")


@pytest.mark.parametrize(
    ("phases", "unit"),
    [
        ([0, 1.5708, 3.1416, 4.7124], "radians"),
        ([k * math.pi / 3 for k in range(-2, 4)], "radians"),
        (["X", "Y", "0.785"], "radians"),
        ([0, 0.25, 0.5, 0.75], "turns"),
        ([0, 0.5, 1, 1.5], "multiples of pi"),
    ],
)
def test_bare_phases_in_another_unit_are_refused(phases, unit):
    with pytest.raises(InputError, match=f"look like .*{unit}"):
        SequenceSpace(phases)


@pytest.mark.parametrize("phases", [[0, 1.6, 3.1, 4.7], [0, 1, 2, 3], ["X", "P1.5708"]])
def test_small_phases_stay_degrees_with_a_warning(phases):
    with pytest.warns(UserWarning, match="radians"):
        assert SequenceSpace(phases).gates[1].phase < 2


def test_small_offsets_among_degrees_are_degrees():
    assert SequenceSpace([0, 2, 90, 92.5]).names == ("X", "P2", "Y", "P92.5")


def test_the_manuals_forms_are_read():
    page = (Path(__file__).parents[2] / "docs/input.md").read_text("utf-8")
    meant = dict.fromkeys(("separators", "repeats"), "X Y X Y")
    for row, gates in (meant | dict.fromkeys(("signs", "phases"), "X Y -X -Y")).items():
        forms = re.findall("`(.*?)`", re.search(rf"^\| {row} .*", page, re.M)[0])
        assert {read(form) for form in forms} == {gates}
