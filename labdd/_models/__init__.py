"""A two-level qubit with imperfect pulses, fitted to the scores: it predicts, and it explains."""

from labdd._models.diagnosis import diagnose
from labdd._models.fit import fit_qubit
from labdd._models.qubit import Qubit
from labdd._models.scores import Judgement, information, judge, predict, quick_scorer
from labdd._models.trains import Observed, closed, covers

__all__ = [
    "Judgement",
    "Observed",
    "Qubit",
    "closed",
    "covers",
    "diagnose",
    "fit_qubit",
    "information",
    "judge",
    "predict",
    "quick_scorer",
]
