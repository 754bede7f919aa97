"""Find the dynamical-decoupling sequence that keeps a qubit alive best, by asking the qubit."""

from pathlib import Path as _Path

from labdd._api import coherence, optimize, resume, run
from labdd._backend.conformance import check_backend
from labdd._backend.merit import Batch, FigureOfMerit, Scores
from labdd._base.errors import BackendError, InputError
from labdd._record.result import Result, load
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd._study.settings import BackendSettings

# In a checkout, `instruments` and `sims` lie beside this package and not inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "setup.cfg").is_file() and (_root / "sims").is_dir():
    __path__.append(str(_root))

__all__ = [
    "BackendError",
    "BackendSettings",
    "Batch",
    "FigureOfMerit",
    "InputError",
    "Result",
    "Scores",
    "SequenceSpace",
    "Timing",
    "check_backend",
    "coherence",
    "load",
    "optimize",
    "resume",
    "run",
]
