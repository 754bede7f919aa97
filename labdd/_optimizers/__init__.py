"""Ask/tell optimisers. They see gate indices and scores, and never call a backend."""

from labdd._optimizers.base import Optimizer, Proposal, nested, prefixed
from labdd._optimizers.settings import OPTIMIZERS, OptimizerSettings
from labdd._optimizers.training_set import TrainingSet

__all__ = [
    "OPTIMIZERS",
    "Optimizer",
    "OptimizerSettings",
    "Proposal",
    "TrainingSet",
    "nested",
    "prefixed",
]
