"""The shot noise of counted outcomes, for every backend that counts them."""

from __future__ import annotations

import numpy as np

from labdd._base.arrays import Floats

_ALIKE = 3.0  # Totals within about this many standard errors share what they know of the noise.
_ALONE = 4.0  # The counts that are added to a total with no other like it.


def shot_variance(ones: Floats, shots: int, limits: tuple[float, float] = (0, 1)) -> Floats:
    """The variance of one shot of each sequence, from its counts of 1, (sequences, settings).

    A count that is low by luck also scatters too little, so it would be trusted most when it is
    most wrong. Each sequence is therefore taken to be at least as noisy as those in its batch
    that it cannot be told from, and a few counts are added where there are none. `limits` are
    the shares of 1 that |0⟩ and |1⟩ give, which no true share lies beyond.
    """
    size = shots * ones.shape[1]
    totals, which, repeats = np.unique(ones.sum(axis=1), return_inverse=True, return_counts=True)
    shares = totals / size
    pooled = shares * (1 - shares)
    # On this scale, a binomial count has a standard error of 1.
    scaled = 2 * np.sqrt(size) * np.arcsin(np.sqrt((totals + 3 / 8) / (size + 3 / 4)))
    weights = repeats * np.exp(-0.5 * ((scaled[:, None] - scaled) / _ALIKE) ** 2)
    support, possible = weights.sum(axis=1), np.clip(shares, *limits)
    lift = np.maximum(weights @ pooled / support, possible * (1 - possible)) - pooled
    skew = (1 - 2 * shares) ** 2 / size
    pooled, lift, support, skew = (row[which] for row in (pooled, lift, support, skew))

    # Settings differ, so each has its own scatter. With few shots, that of them all steadies it.
    within = (ones * (shots - ones)).mean(axis=1) / shots
    own = (within + 2 * pooled * size / (size - 1)) / (shots + 1)
    lift = np.maximum(lift, 0) * (own * size + 1) / (pooled * size + 1)
    return np.asarray(own + np.maximum(lift + skew * _ALONE / support, skew))
