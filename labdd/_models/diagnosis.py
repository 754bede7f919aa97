"""From a fitted qubit to the faults that the scores really show, with their errors and costs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from labdd._base.arrays import Floats
from labdd._base.threads import one_blas_thread
from labdd._models import words
from labdd._models.faults import Kind, kinds, loss_scores, mimicked
from labdd._models.fit import SOUND_MISFIT, merit, rivals, settled
from labdd._models.losses import LOSSES
from labdd._models.qubit import Qubit
from labdd._models.scores import expected, judge
from labdd._models.steps import Data, Fit, square_root
from labdd._models.trains import Observed, Trains
from labdd._record.diagnosis import Diagnosis, Evidence, Fault, Group
from labdd._sequences.families import Member
from labdd._sequences.spacing import Plays, Spacings
from labdd._sequences.timing import Timing

_CLEAR = 3.0  # Errors, by which a fault must stand clear of zero.
# The rise in χ² when a fault is left out and the rest refitted. Noise gives it once in 3,000.
_NEEDED = 16.0
_ALIKE = 9.0  # Another qubit that is within this χ² explains the scores as well.
# A model that lacks nothing explains this much. What it leaves beyond that is put down to an
# unknown fault, which would have this share of a pulse if it left everything unexplained.
_COMPLETE, _UNKNOWN_FAULT = 0.95, 0.014
# Long trains magnify the model's own approximations into faults of about this share of a pulse.
_RESOLUTION = 5e-4
_LOSS_BIAS = 0.05  # Small scores scatter upward, which the robust fit discounts by about this.
_DOUBTED_SIZE = 0.1  # A rare term that the fit left out may still have this share of its size.
_DRAWS, _COST_DRAWS = 120, 12
_EVIDENCE = 400


def diagnose(
    qubit: Qubit,
    timing: Timing,
    observed: Sequence[Observed],
    unseen: tuple[Floats, Floats, Floats],
    best_family: Member | None,
    recommended: Member,
    plays: Plays,
) -> Diagnosis:
    """`unseen` holds predictions, scores and errors, as `judge` takes them.

    Costs refer to the recommendation if the model has no view of the best family.
    """
    explained, trusted = judge(*unseen)
    rows = np.column_stack(unseen)[np.isfinite(unseen[0])]
    evidence = [Evidence(*row) for row in rows[-_EVIDENCE:].tolist()]
    members = [member for member in (best_family, recommended) if member]
    viewed = [member for member in members if len(_train(timing, member))]
    data = Data.of(timing, observed)
    if not (trusted and viewed and len(data.scores)):
        said = words.summary(explained, len(rows), trusted, True)
        if trusted:
            said += " It has no view of the best sequences, so it cannot say what a fault costs."
        return Diagnosis(False, said, explained, evidence)
    with one_blas_thread():
        inquiry = _Inquiry(Fit(timing, data), qubit, viewed[0], explained)
        faults, absent, groups = inquiry.sorted_faults()
        qubit, lacking = inquiry.point.qubit, inquiry.lacking
        floor = error = None
        if any(fault.name == "incoherent_loss" for fault in faults):
            floor, error = _floor([qubit, *inquiry.draws[:40]], timing, recommended, plays)
            error = inquiry.loss_error(floor, error)
        own = _train(timing, recommended)
        score = float(expected([qubit], timing, own)[0][0, 0]) if len(own) else None
    return Diagnosis(
        trusted=True,
        summary=words.summary(explained, len(rows), True, lacking),
        explained=explained,
        evidence=evidence,
        faults=faults,
        absent=absent,
        groups=groups,
        family=inquiry.rival.name,
        family_score=inquiry.rival.score,
        recommended_score=score,
        floor=floor,
        floor_error=error,
        floor_sentence=words.floor_sentence(floor, error, score, lacking),
    )


def _train(timing: Timing, member: Member) -> Trains:
    return Trains.of(timing, [(member.space, np.array([member.indices]), member.cycles)])


def _mended(qubit: Qubit, some: Sequence[Kind]) -> Qubit:
    for kind in some:
        qubit = kind.mended(qubit)
    return qubit


class _Inquiry:
    """The best fit, the qubits that would do as well, and what they agree on."""

    def __init__(self, fit: Fit, qubit: Qubit, family: Member, explained: float) -> None:
        self._fit, self._family = fit, _train(fit.timing, family)
        self._unknown = _UNKNOWN_FAULT * math.sqrt(max(_COMPLETE - explained, 0))
        self._kinds = kinds(fit.data.trains, self._family)
        self.point = settled(fit, fit.improved(fit.at(qubit), 10, enough=0.2))
        self.lacking = self.point.qubit.misfit > SOUND_MISFIT or explained < _COMPLETE
        # A fault that the model lacks makes the scores' misses alike, so each counts for less.
        self._caution = max(self.point.qubit.misfit / SOUND_MISFIT, 1) ** 2
        limit = merit(fit, self.point) + _ALIKE * self._caution
        self._rivals = [p.qubit for p in rivals(fit, self.point) if merit(fit, p) < limit]
        self.draws = self._draws(np.random.default_rng(0))
        score = float(self._scores([self.point.qubit])[0])
        self._drawn_scores = self._scores(self.draws[:_COST_DRAWS])
        name = family.family or "the recommendation"
        self.rival = words.Rival(name, score, float(self._drawn_scores.std()))

    def loss_error(self, loss: float, error: float) -> float:
        """An unknown fault can pass for all of a loss, so two errors must then reach zero."""
        return math.hypot(error, loss * (0.5 if self.lacking else _LOSS_BIAS))

    def _scores(self, qubits: Sequence[Qubit]) -> Floats:
        return expected(qubits, self._fit.timing, self._family)[0][:, 0]

    def _draws(self, rng: np.random.Generator) -> list[Qubit]:
        """They cover the shot noise, and also how far groups of like trains pull different ways."""
        fit, qubit, trains = self._fit, self.point.qubit, self._fit.data.trains
        point = self.point._replace(sizes=np.maximum(self.point.sizes, _DOUBTED_SIZE))
        covariance = fit.covariance(point, rng)
        weights = fit.weights(point, fit.variances(point, qubit.misfit))
        pulls = fit.design(point, weights) * ((fit.data.scores - point.expected) * weights)[:, None]
        pulses = trains.counts * trains.repeats
        alike = np.c_[np.log2(trains.durations / pulses), np.log2(pulses) / 2].round()
        group_of = np.unique(alike, axis=0, return_inverse=True)[1].ravel()
        moves = covariance @ pulls.T @ np.eye(group_of.max() + 1)[group_of]
        # Shot noise alone gives such pulls too, so it would count twice if they were just added.
        root = np.hstack([square_root(covariance) * 0.8, moves * 0.8])
        return replace(qubit, doubt=fit.exposed(qubit)[1][:, None] * root).draws(_DRAWS, rng)

    def _measured(self, kind: Kind) -> Fault:
        qubit = self.point.qubit
        value, others = kind.read(qubit), np.array([kind.read(q) for q in self._rivals])
        scatter = np.sqrt(np.mean([(kind.read(draw) - value) ** 2 for draw in self.draws]))
        if kind.name == "resonance" and value:
            scatter = value * max(band.share for band in qubit.bands)
        # A score goes as a fault's square, so a misfit of the one is half as large in the other.
        rivalry = np.abs(np.abs(others) - abs(value)).max(initial=0) / 2
        unknown = math.hypot(self._unknown, _RESOLUTION * (kind.unit != "Hz")) * mimicked(
            kind, qubit
        )
        error = float(np.linalg.norm([scatter, rivalry, qubit.misfit / 2 * value, unknown]))
        signed = not (kind.signed and abs(value) > _CLEAR * error and (others * value < 0).any())
        if kind.signed and signed:
            error = max(error, np.abs(others - value).max(initial=0) / 2)
        cost = self.rival.score - float(self._scores([kind.mended(qubit)])[0])
        return Fault(
            kind.name,
            value if signed else abs(value),
            float(error),
            kind.unit,
            cost,
            "",
            "",
            signed,
        )

    def _needs(self, *some: Kind) -> bool:
        """Whether no qubit without those faults explains the scores nearly as well."""
        fit, qubit = self._fit, self.point.qubit
        mended, held, names = qubit, np.zeros(len(qubit.vector), bool), [k.name for k in some]
        for kind in some:
            before, mended = mended.vector, kind.mended(mended)
            moved = np.abs(mended.vector - before)
            # A fault with a sign is one unknown. A size is all those that mending makes zero.
            held |= (moved > 0) & (moved == moved.max() if kind.signed else mended.vector == 0)
        if "incoherent_loss" in names:  # Losses that are zero now must not take over.
            held[len(qubit.values) :][: len(LOSSES)] = True
        without = fit.improved(fit.at(mended, self.point.sizes), 6, enough=2, held=held)
        # A resonance was the best of a thousand tries, and can stand in for one odd spacing.
        needed = 10 * _NEEDED if names == ["resonance"] else _NEEDED + 2 * (len(some) - 1)
        return fit.surprise(without) - fit.surprise(self.point) > needed * self._caution

    def _holdable(self, kind: Kind) -> bool:
        """A histogram's cells cannot be held to a mean or a width."""
        line = self.point.qubit.line
        return not line.positive or kind.mended(self.point.qubit).line is line

    def sorted_faults(self) -> tuple[list[Fault], list[Fault], list[Group]]:
        """Those that are found, those that are not, and those that cannot be told apart."""
        found, absent = [], {}
        for kind in self._kinds:
            fault = self._measured(kind)
            if not (fault.value and fault.error):  # One line has no splitting to speak of.
                continue
            clear = abs(fault.value) > _CLEAR * fault.error
            if clear and (not self._holdable(kind) or self._needs(kind)):
                found.append(self._described(kind, fault))
            else:  # The scores allow zero, whatever the slopes say, so the error must reach it.
                error = max(fault.error, abs(fault.value) / (2 if clear else _CLEAR))
                absent[kind] = replace(fault, error=error, sentence=words.not_found(kind.name))
        found.sort(key=lambda fault: -fault.cost)
        unproven = {kind: fault for kind, fault in absent.items() if self._holdable(kind)}
        return found, list(absent.values()), self._groups(unproven)

    def _groups(self, unproven: dict[Kind, Fault]) -> list[Group]:
        """The scores may need some of these, and yet no one of them."""
        if len(unproven) < 2 or not self._needs(*unproven):
            return []
        group = [  # Those that the fit leans to, and those that could take their place alone.
            one
            for one, fault in unproven.items()
            if abs(fault.value) > fault.error or not self._needs(*(k for k in unproven if k != one))
        ]
        if len(group) < 2:
            return []
        cost = self.rival.score - float(self._scores([_mended(self.point.qubit, group)])[0])
        names, error = [kind.name for kind in group], self._cost_error(group, cost)
        return [Group(names, cost, words.together(names, self.rival, cost, error), error)]

    def _cost_error(self, some: Sequence[Kind], cost: float) -> float:
        mended = self._scores([_mended(draw, some) for draw in self.draws[:_COST_DRAWS]])
        error = float(np.hypot((self._drawn_scores - mended).std(), self.point.qubit.misfit * cost))
        lossy = any(kind.name == "incoherent_loss" for kind in some)
        return self.loss_error(cost, error) if lossy else error

    def _described(self, kind: Kind, fault: Fault) -> Fault:
        fault = replace(fault, cost_error=self._cost_error([kind], fault.cost))
        if kind.name == "incoherent_loss":
            fault = replace(fault, error=self.loss_error(fault.value, fault.error))
        sentence, advice = words.described(fault, self.rival)
        return replace(fault, sentence=sentence, advice=advice)


def _floor(
    qubits: Sequence[Qubit], timing: Timing, member: Member, plays: Plays
) -> tuple[float, float]:
    """The first qubit's score for perfect pulses at their best spacing, and the others' scatter."""
    spacings = Spacings(plays, timing)
    storage = member.space.stretch * member.space.length * member.cycles
    counts = np.unique(np.geomspace(1, max(float(storage / spacings.least) / 2, 1), 60).astype(int))
    rows = [(member.space, np.array([member.indices]), member.cycles)]
    for cycles in counts.tolist():
        if space := spacings.nearest(["X", "Y"], 2, False, storage / Fraction(2 * cycles), 0.02):
            rows.append((space, np.zeros((1, 2), int), round(storage / space.stretch / 2)))
    trains = Trains.of(timing, rows)
    floor, *others = (float(loss_scores(trains, qubit).min()) for qubit in qubits)
    return floor, float(
        np.sqrt(np.mean((np.array(others) - floor) ** 2) + (qubits[0].misfit * floor) ** 2)
    )
