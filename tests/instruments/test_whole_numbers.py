"""A sweep sets a count as a float."""

import numpy as np
import pytest


def test_a_rigs_counts_may_be_floats_if_they_are_whole(lab):
    rig = lab("perfect").rig
    rig.cycles(np.float64(4.0))
    rig.shots(0.1 * 3 * 100)  # 30.000000000000004
    rig.sequence("(XY)^8")
    assert rig.infidelity() == 0
    assert [repr(rig.cycles()), repr(rig.shots())] == ["4", "30"]
    with pytest.raises(ValueError, match=r"2\.5 is not a whole number"):
        rig.cycles(2.5)
