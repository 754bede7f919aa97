"""A Pulse Streamer and a counter, beneath the seam for photons."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Floats, Integers
from labdd._sequences.space import SequenceSpace

from .._experiment.plan import tomography_shots
from .._experiment.shots import Shot
from .._experiment.tomography import SURVIVAL
from .._faults import in_section, retrying
from .._photons.controller import PhotonController
from .._photons.paths import on_paths
from .counters import Counter
from .delay import check_delay
from .keys import StreamerKeys
from .steps import ONE_VOLT, Steps, uploads
from .streamer import Streamer


class StreamerSetup(PhotonController):
    """The times and limits of the setup, which a dry run shares with the real one."""

    _section = "backend"

    def __init__(self, keys: StreamerKeys) -> None:
        self._keys = keys
        self.timing, self.overhead, self.path_phases = keys.timing(), keys.overhead, keys.phases
        self.retries, self.refocus_every = keys.retries, keys.refocus_every

    def require_playable(self, space: SequenceSpace) -> None:
        self._keys.require_playable(space)

    def waveforms(self, batch: Batch) -> tuple[float, dict[str, Floats]]:
        keys = self._keys
        shot = on_paths(tomography_shots(batch, self.timing, SURVIVAL)[0], self.path_phases)
        (steps,) = uploads(keys, [shot])
        samples = np.repeat(steps, steps["count"])
        channels = dict(zip(("X", "Y", "-X", "-Y"), keys.paths or (), strict=False))
        channels |= {} if keys.switch is None else {"switch": keys.switch}
        channels |= {"laser": keys.laser, "gate": keys.gate}
        lines = {name: (samples["digi"] >> k & 1).astype(float) for name, k in channels.items()}
        levels = {"I": samples["a0"] / ONE_VOLT, "Q": samples["a1"] / ONE_VOLT}
        return 1e-9, lines if keys.paths else levels | lines


class StreamerBackend(StreamerSetup):
    """`counter` makes the counter, and `refocus` is given the vendor's client."""

    def __init__(
        self,
        keys: StreamerKeys,
        address: str,
        counter: Callable[[], Counter],
        refocus: Callable[[Any], object] | None = None,
    ) -> None:
        super().__init__(keys)
        self._address, self._make_counter, self._refocus = address, counter, refocus
        self._cleanup = ExitStack()
        self._devices: tuple[Streamer, Counter] | None = None
        self._facts: dict[str, Any] = {}
        self._rendered: tuple[Sequence[Shot], list[Steps]] = (), []

    def open(self, space: SequenceSpace) -> None:
        with in_section(self._section):
            self._ready(space)

    def count(self, shots: Sequence[Shot], repeats: int) -> tuple[Integers, Integers]:
        if shots is not self._rendered[0]:  # A long measurement comes in many calls.
            self._rendered = shots, list(uploads(self._keys, shots))
        counts = np.concatenate([self._gated(steps, repeats) for steps in self._rendered[1]])
        return counts[::2], counts[1::2]

    def refocus(self) -> None:
        if self._refocus:
            streamer, _ = self._connected()
            streamer.go_live()  # The lab's code is likely to turn the laser on.
            self._refocus(streamer.client)
            streamer.park()

    def recover(self) -> None:
        streamer, _ = self._connected()
        streamer.reconnect()
        streamer.park()

    def park(self) -> None:
        if self._devices:
            self._devices[0].park()

    def close(self) -> None:
        with self._cleanup:
            try:
                self.park()
            finally:
                self._devices = None

    def snapshot(self) -> dict[str, Any]:
        return {"setup": self._keys.model_dump(mode="json"), **self._facts}

    def _ready(self, space: SequenceSpace) -> None:
        self.require_playable(space)
        retrying(self._connected, self.retries, self.note, lambda: None)

    def _connected(self) -> tuple[Streamer, Counter]:
        if self._devices is None:
            streamer, counter = Streamer(self._address, self._keys), self._make_counter()
            self._cleanup.callback(getattr(counter, "close", lambda: None))
            self._devices, self._facts = (streamer, counter), streamer.facts
        return self._devices

    def _gated(self, steps: Steps, repeats: int) -> Integers:
        streamer, counter = self._connected()
        return streamer.count(steps, repeats, counter, self.run_context.spend)

    def _findings(self, batch: Batch) -> list[str]:
        def count(steps: Steps, repeats: int) -> Integers:
            self.run_context.spend(repeats * float(steps["count"].sum()) / 1e9)
            return self._attempt(partial(self._gated, steps, repeats))

        return [
            f"The Pulse Streamer at {self._address} has firmware {self._facts['firmware']}.",
            check_delay(self._keys, count, self.note),
        ]
