from fractions import Fraction

import numpy as np
import pytest

import labdd
from labdd._sequences.catalogue import Catalogue
from labdd._sequences.places import QUADRATURES, Places, carried
from labdd._sequences.spacing import Spacings
from labdd._sequences.uhrig import uneven


def on_grid(timing, step):
    def plays(space):
        samples = timing.slot_of(space) / step
        return timing.obstacle(space) is None and abs(samples - round(samples)) < 1e-6

    return plays


@pytest.mark.parametrize(
    ("slot", "step"), [(200e-9, 1e-9), (60e-9, 4e-9), (96e-9, 1e-9 / 2.5), (64e-9, 16e-9 / 4.5)]
)
def test_families_and_spaces_lie_on_a_grid_that_only_plays_knows(slot, step):
    timing, storage = labdd.Timing(slot, 20e-9, z="none"), 100e-6
    plays = on_grid(timing, step)
    catalogue = Catalogue(Spacings(plays, timing), None, timing.in_slots(storage), None, True)
    members = catalogue.spread(600)
    places = Places(catalogue.spacings, timing.in_slots(storage))
    found = [*members, *(places.near(stretch, QUADRATURES) for stretch in (1, 2.3, 7))]
    assert len(members) == 600 and all(plays(each.space) for each in found)
    times = [timing.cycle(each.space) * each.cycles for each in found]
    assert times == pytest.approx([storage] * len(times), rel=0.005)
    slots = np.sort([timing.slot_of(member.space) for member in members])
    usual = slots[(slots > 100e-9) & (slots < 3e-6)]
    assert (usual[1:] / usual[:-1]).max() < 1.15


def test_no_slot_is_offered_where_the_grid_has_none_near():
    timing = labdd.Timing(100e-9, 20e-9)
    spacings = Spacings(on_grid(timing, 100e-9), timing)
    assert spacings.nearest("xy", 32, True, Fraction(3, 2)) is None
    assert spacings.nearest("xy", 32, True, Fraction(2001, 1000)).stretch == 2


@pytest.mark.parametrize("n", [2, 4, 6, 8])
def test_udd_has_uhrigs_times(n):
    gates = uneven(f"UDD{n}")
    times = np.flatnonzero([not gate.idle for gate in gates]) / len(gates)
    uhrig = np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2
    assert np.diff(times) == pytest.approx(np.diff(uhrig), rel=0.1)
    assert np.diff(times)[::2].sum() == pytest.approx(0.5)  # A static detuning cancels.


@pytest.mark.parametrize("n", [2, 4])
def test_qdd_nests_one_axis_in_the_other(n):
    phases = [gate.phase for gate in uneven(f"QDD{n}") if not gate.idle]
    assert phases == ([90] * n + [0]) * n + [90] * n


def test_a_sequence_is_carried_to_other_lengths_and_gates():
    source = labdd.SequenceSpace("signed_xy", 8)
    rows = np.array([source.parse("X Y -X Y"), source.parse("X I Y I")])
    longer, whole = labdd.SequenceSpace(QUADRATURES, 16), labdd.SequenceSpace(QUADRATURES, 8, False)
    assert list(map(longer.format, carried(rows, source, longer))) == ["X Y -X Y X Y -X Y"]
    assert list(map(whole.format, carried(rows, source, whole))) == ["X Y -X Y -Y X -Y -X"]
