"""Ask/tell optimisers. They see gate indices and scores, and never call a backend."""

from pkgutil import resolve_name

from labdd._proposers.base import Optimizer
from labdd._sequences.space import SequenceSpace
from labdd._study.optimizers import OptimizerSettings

_CLASSES = {
    "lstm": "default.lstm:LstmOptimizer",
    "paper": "paper.lstms:PaperOptimizer",
    "ngram": "paper.ngram:NgramOptimizer",
    "random": "uniform:RandomOptimizer",
}


def build_optimizer(settings: OptimizerSettings, space: SequenceSpace, seed: int) -> Optimizer:
    """Only the kind that is asked for is imported."""
    built: Optimizer = resolve_name(f"{__name__}.{_CLASSES[settings.kind]}")(space, seed, settings)
    return built
