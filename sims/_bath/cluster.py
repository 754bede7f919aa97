"""The bath model, with its batches spread over Dask workers.

Only the exact evolution travels. Shots are drawn here, so the scores equal the serial ones.
"""

from __future__ import annotations

import logging
import re
import time
import uuid
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from labdd._base.arrays import Integers
from labdd._base.errors import BackendError
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import SettingError, Settings

from .backend import Bath

MAX_WORKERS = 256
_PIECES = 4  # For each worker, so that a slow or a lost one holds up little.
_CONNECT_SECONDS = 10.0
_WAIT_FOR_WORKERS = 600.0  # Long enough for a batch queue to start one.


class ClusterSettings(Settings):
    """Worker processes to start on this computer, or the address of a running scheduler."""

    workers: int | None = Field(None, ge=1, le=MAX_WORKERS)
    address: str | None = None

    @field_validator("address")
    @classmethod
    def _whole_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"\w+://\S+:\d{1,5}", address):
            raise ValueError("Give it as the scheduler prints it, such as tcp://127.0.0.1:8786.")
        return address

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.workers is None and self.address is None:
            raise SettingError("workers", "is missing. Give it, or a scheduler's address.")
        if self.workers is not None and self.address is not None:
            raise SettingError("workers", "is set, but so is address. Keep only one.")
        return self


class ClusterBath(Bath):
    """A `Bath` that is on the cluster from `open` to `close`. The other arguments are its own."""

    def __init__(self, cluster: ClusterSettings, *arguments: Any, **keywords: Any) -> None:
        if find_spec("distributed") is None:
            raise SettingError("backend.cluster", "needs Dask. Install labdd's `cluster` extra.")
        super().__init__(*arguments, **keywords)
        self._cluster, self._build = cluster, partial(Bath, *arguments, **keywords)
        self._name = f"labdd-{uuid.uuid4().hex}"  # Many runs may share one scheduler.
        self._held = ExitStack()
        self._client: Any = None

    def open(self, space: SequenceSpace) -> None:
        super().open(space)
        from .cluster_worker import BathPlugin

        try:
            self._client = self._connect()
            self._client.register_plugin(BathPlugin(self._build), name=self._name)
        except Exception as error:
            raise self._failure("cannot be used", error) from error
        self._held.callback(self._free_workers)

    def _connect(self) -> Any:
        distributed: Any = import_module("distributed")  # It is optional, and mostly untyped.
        # Dask's setting for malloc gives every propagator fresh pages, which is slow.
        untrimmed = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
        self._held.enter_context(import_module("dask.config").set(untrimmed))
        target = self._cluster.address or self._held.enter_context(
            distributed.LocalCluster(
                n_workers=self._cluster.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                # Even with no dashboard, the scheduler would take port 8787 for its status.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        self._held.callback(client.close)
        return client

    def _free_workers(self) -> None:
        with suppress(Exception):  # The scheduler may be gone, and its tables with it.
            self._client.unregister_worker_plugin(self._name)

    def close(self) -> None:
        self._held.close()
        self._client = None

    def _exact(self, space: SequenceSpace, indices: Integers, cycles: int, tabulated: bool) -> Any:
        from .cluster_worker import exact

        client = self._client
        try:
            count = min(_PIECES * len(client.nthreads()), len(indices))
            pieces = np.array_split(indices.astype(np.uint8), max(count, 1))
            task = partial(exact, self._name, space, cycles=cycles, tabulated=tabulated)
            futures = client.map(task, pieces, pure=False)
            for future in futures:
                self._wait(future)
            return np.concatenate(client.gather(futures))
        except Exception as error:
            raise self._failure("failed", error) from error

    def _wait(self, future: Any) -> None:
        """Dask gives a lost worker's pieces to the others, but would wait for ever with none."""
        empty_since = None
        while True:
            with suppress(TimeoutError):
                future.exception(timeout=1)
                return
            if self._client.nthreads():
                empty_since = None
            elif empty_since is None:
                empty_since = time.monotonic()
                self.note("warning", "The Dask cluster has no workers. Waiting for one.")
            elif time.monotonic() - empty_since > _WAIT_FOR_WORKERS:
                raise BackendError(f"no worker came in {_WAIT_FOR_WORKERS:g} s")

    def _failure(self, what: str, error: Exception) -> BackendError:
        cause = str(error).rstrip(".") or type(error).__name__
        if address := self._cluster.address:
            return BackendError(
                f"The Dask cluster at {address} {what}: {cause}. Check that its scheduler and "
                "workers are running, with this version of labdd."
            )
        guard = ' A script needs `if __name__ == "__main__":` around its run.'
        return BackendError(
            f"The local Dask cluster {what}: {cause}.{guard if self._client is None else ''}"
        )
