"""Starting from the families, or from an earlier run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from labdd._base.arrays import Integers
from labdd._proposers import build_optimizer
from labdd._proposers.base import nested
from labdd._record.reader import RunReader, run_directory
from labdd._record.rows import RECORD
from labdd._sequences.families import Member, members
from labdd._sequences.places import carried
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan
from labdd._study.settings import SettingError


def check_start(plan: Plan) -> None:
    """Refuse a start that cannot seed this run, before any time on the qubit is spent."""
    path = plan.optimizer.start
    given = not plan.storage_time
    if path == "families" and given and not members(plan.space, lambda _: False, plan.baselines):
        raise SettingError(
            "optimizer.start",
            "is families, but no baseline is a sequence of this space. Remove it.",
        )
    if isinstance(path, Path):
        path = run_directory(path)
        if not (path / RECORD).is_file():
            raise SettingError(
                "optimizer.start", f"is {path}, which holds no run. Name one, or use families."
            )
        with RunReader(path) as earlier:
            if given and earlier.space.gates != plan.space.gates:
                names = ", ".join(earlier.space.names)
                raise SettingError("optimizer.start", f"is a run with other gates: {names}.")
            if len(earlier.generations()) < 1 + given:
                raise SettingError("optimizer.start", f"is {path}, which has trained no model.")


def first_generation(plan: Plan, families: Sequence[Member]) -> Integers:
    """Sequences to try first. The optimiser fills the rest of the generation at random."""
    space, start = plan.space, plan.optimizer.start
    if not isinstance(start, Path):
        rows = [m.indices for m in families if m.space == space] if start == "families" else []
        return np.array(rows, np.uint8).reshape(-1, space.free)
    with RunReader(run_directory(start)) as earlier:
        settings, arrays = earlier.plan().optimizer, earlier.checkpoint() or {}
        source = earlier.space
    optimizer = build_optimizer(settings, space, plan.seed)
    optimizer.restore(nested("optimizer", arrays))
    samples = optimizer.sample(plan.optimizer.first_size)
    if source != space and not isinstance(settings, LstmSettings):  # The paper's transfer.
        return samples
    best = carried(optimizer.training.indices[: len(samples) // 2], source, space)
    return np.concatenate([best if source == space else best[: len(best) // 2], samples])
