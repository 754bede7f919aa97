"""Scoring the known families on a backend."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from labdd._arrays import Integers
from labdd._merit import Scores
from labdd._record.rows import Baseline, Family
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace

MeasureMembers = Callable[[SequenceSpace, Integers, list[str | None]], Scores]


def distinct(members: Sequence[Member]) -> list[Member]:
    """One of each sequence, taking the families in turn so that a cut leaves some of each."""
    families: dict[str, list[Member]] = {}
    for member in members:
        families.setdefault(member.family, []).append(member)
    found: dict[object, Member] = {}
    for turn in zip_longest(*families.values()):
        for member in filter(None, turn):
            found.setdefault((member.space, member.indices), member)
    return list(found.values())


def by_space(members: Sequence[Member]) -> dict[SequenceSpace, list[int]]:
    """The positions of the members that can share a batch."""
    groups: dict[SequenceSpace, list[int]] = {}
    for position, member in enumerate(members):
        groups.setdefault(member.space, []).append(position)
    return groups


def measure_members(members: Sequence[Member], measure: MeasureMembers) -> Scores:
    values, errors = np.zeros((2, len(members)))
    for space, positions in by_space(members).items():
        indices = np.array([members[k].indices for k in positions], np.uint8)
        scores = measure(space, indices, [members[k].family or None for k in positions])
        values[positions], errors[positions] = scores.values, scores.errors
    return Scores(values, errors)


def as_baseline(member: Member, score: float, error: float) -> Baseline:
    space = member.space
    text = space.format(member.indices)
    return Baseline(text, float(score), float(error), member.family, space.length, space.mirror)


def summarise(
    members: Sequence[Member], measured: Sequence[Member], scores: Scores
) -> list[Family]:
    """A row for each family and spacing, from the scores of the distinct members."""
    position = {(member.space, member.indices): k for k, member in enumerate(measured)}
    rows: dict[tuple[str, int], list[Baseline]] = {}
    for member in members:
        if (k := position.get((member.space, member.indices))) is not None:
            row = rows.setdefault((member.family, member.space.length), [])
            row.append(as_baseline(member, scores.values[k], scores.errors[k]))
    return [
        Family(**vars(min(row, key=lambda b: b.score)), mean=float(np.mean([b.score for b in row])))
        for row in rows.values()
    ]
