from types import SimpleNamespace

import pytest

from labdd._strategies.search.confirm import Finalists, _choose
from labdd._strategies.search.statistics import Estimate


@pytest.mark.parametrize(
    ("old", "family", "error", "why"),
    [
        pytest.param(0.019, 0.058, 0.0026, "already played", id="behind by what luck explains"),
        pytest.param(0.030, 0.058, 0.0026, "better", id="clearly behind"),
        pytest.param(0.019, 0.019, 0.0026, "better", id="no better than the beaten family"),
        pytest.param(0.0108, 0.058, 0.0, "better", id="behind on exact scores"),
    ],
)
def test_a_win_over_the_family_does_not_condemn_yesterdays_sequence(old, family, error, why):
    scores = {"new": 0.0102, "family": family, "old": old}
    finalists = Finalists(*(SimpleNamespace(played=name) for name in scores))
    fresh = {name: Estimate(score, error) for name, score in scores.items()}
    nothing_else_known = SimpleNamespace(of=lambda member: None)
    assert _choose(finalists, "better", nothing_else_known, fresh)[1] == why
