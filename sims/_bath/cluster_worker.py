"""What runs on a Dask worker."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker

from labdd._base.arrays import Integers
from labdd._sequences.space import SequenceSpace

from .backend import Bath


class BathPlugin(WorkerPlugin):
    """One model a worker, with its tables. The scheduler gives it to later workers too."""

    def __init__(self, build: Callable[..., Bath]) -> None:
        self._build = build

    def setup(self, worker: Worker) -> None:
        self.bath = self._build(threads=worker.state.nthreads)
        # Pieces take turns, each on all the threads, so that no table is built twice.
        self.turn = threading.Lock()


def exact(name: str, space: SequenceSpace, indices: Integers, cycles: int, tabulated: bool) -> Any:
    plugin = get_worker().plugins[name]
    assert isinstance(plugin, BathPlugin)
    with plugin.turn:
        return plugin.bath._exact(space, indices, cycles, tabulated)
