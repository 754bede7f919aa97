"""Plays steps through the vendor's client, counts their gates, and leaves every output low."""

from __future__ import annotations

import io
import os
import socket
import threading
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any

import numpy as np

from labdd._backend.outputs import guard, refuse_if_ending, release
from labdd._base.arrays import Integers
from labdd._base.errors import BackendError, InputError

from .._faults import Fault, describe, wait
from .counters import Counter
from .keys import StreamerKeys
from .steps import Steps, gate_starts

_PORT = 8050
_MOST_GATES = 2**21  # In one start, so that memory does not grow with the repeats.
# How far two gates may be from their spacing: jitter in picoseconds, and the two clocks' mismatch.
_JITTER, _CLOCKS = 20_000, 2e-4


def client_library() -> Any:
    try:
        return import_module("pulsestreamer")
    except ImportError as error:
        raise InputError(
            'A Pulse Streamer needs its vendor\'s client. Run: pip install "labdd[pulse-streamer]"'
        ) from error


class Streamer:
    def __init__(self, address: str, keys: StreamerKeys) -> None:
        self._address, self._keys, self._vendor = address, keys, client_library()
        self._lock, self._is_live = threading.RLock(), False
        self.client = self._connect()
        if self.client.isStreaming():
            raise InputError(
                f"The Pulse Streamer at {address} is playing a sequence. Stop it first. "
                "One that a killed run left ends by itself within a minute."
            )
        self._trigger = self.client.getTriggerStart(), self.client.getTriggerRearm()
        self.facts = {
            "serial": self.client.getSerial(),
            "firmware": self.client.getFirmwareVersion(),
        }

    def count(
        self, steps: Steps, repeats: int, counter: Counter, spend: Callable[[float], None]
    ) -> Integers:
        """Each gate's photons, summed over the repeats. `spend` is told of the time beyond them."""
        starts, length = gate_starts(self._keys, steps), int(steps["count"].sum(dtype=np.int64))
        spacings = 1000 * np.diff(starts, append=starts[0] + length)
        totals, most = np.zeros(len(starts), np.int64), max(_MOST_GATES // len(starts), 1)
        for done in range(0, repeats, most):
            # No laser pulse has reset the spin for the very first shot, so that run is left out.
            runs = min(most, repeats - done) + 1
            counter.arm(runs * len(starts))
            self._play(steps, runs, runs * length / 1e9)
            totals += _read(counter, runs, spacings)[1:].sum(axis=0, dtype=np.int64)
            spend(length / 1e9)
        return totals

    def go_live(self) -> None:
        """From here on, `park` is called however the process ends."""
        with self._lock:
            guard(self.park)
            self._is_live = True

    def park(self) -> None:
        with self._lock:
            if not self._is_live:
                return
            try:
                try:
                    self._rest()
                except Exception:  # An interrupt or a restart may have spoilt the connection.
                    self.reconnect()
                    self._rest()
            except Exception as error:
                raise BackendError(
                    f"The Pulse Streamer at {self._address} could not be parked, so turn the laser "
                    f"and the microwaves off by hand. {describe(error)}"
                ) from error
            self._is_live = False
            release(self.park)

    def reconnect(self) -> None:
        self.client = self._connect()

    def _rest(self) -> None:
        self.client.constant(self._vendor.OutputState.ZERO())
        self.client.setTrigger(*self._trigger)

    def _play(self, steps: Steps, runs: int, seconds: float) -> None:
        """A finite number of runs, so that even a killed process leaves the outputs low."""
        vendor = self._vendor
        with self._lock:
            self.go_live()
            self.client.setTrigger(vendor.TriggerStart.SOFTWARE, vendor.TriggerRearm.MANUAL)
            self.client.stream(steps, runs, vendor.OutputState.ZERO())
            self.client.startNow()
        if not wait(self._has_finished, 1.1 * seconds + self._keys.timeout):
            raise Fault(f"A sequence of {seconds:.3g} s did not end within the timeout.")
        if self.client.getUnderflow():
            raise Fault("The Pulse Streamer could not keep up with its steps, so times are wrong.")

    def _has_finished(self) -> bool:
        refuse_if_ending()
        return bool(self.client.hasFinished())

    def _connect(self) -> Any:
        # The client's HTTP library would otherwise send its calls to any proxy that is set.
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        if exempt != "*" and self._address not in exempt.split(","):
            os.environ["no_proxy"] = f"{exempt},{self._address}".lstrip(",")
        try:
            # A client that fails to connect prints a traceback when it is dropped, so ask first.
            socket.create_connection((self._address, _PORT), self._keys.timeout).close()
        except OSError as error:
            raise Fault(
                f"No Pulse Streamer answers at {self._address}: {error.strerror or error}. "
                "Check the address, its power and its cable."
            ) from error
        try:
            with redirect_stdout(io.StringIO()):  # It greets at length.
                return self._vendor.PulseStreamer(self._address)
        except AssertionError as error:  # The client's only kind of error.
            raise Fault(f"{str(error).rstrip('.')}.") from error


def _read(counter: Counter, runs: int, spacings: Integers) -> Integers:
    """The counts, (runs, gates). One gate too few or too many would shift all the later ones."""
    counts, gates = np.asarray(counter.read()), runs * len(spacings)
    if counts.ndim != 1 or counts.dtype.kind not in "iuf":
        raise BackendError(
            f"Counter.read returned {counts.dtype} of the shape {counts.shape}. "
            "Return a number for each gate."
        )
    if len(counts) != gates:
        raise Fault(f"The counter saw {len(counts):,} gates, but {gates:,} were played.")
    if counts.min() < 0 or (counts.dtype.kind == "f" and (counts % 1 != 0).any()):
        raise Fault("A gate's count is negative, or is not a whole number.")
    if starts := getattr(counter, "starts", None):
        times = np.asarray(starts())
        found = np.diff(times, append=times[-1] + spacings[-1]).reshape(runs, -1)
        off = np.maximum(found.max(axis=0) - spacings, spacings - found.min(axis=0))
        if (off > _JITTER + _CLOCKS * spacings).any():
            raise Fault("The counter's gates are not at the times played: it saw a spurious one.")
    return counts.reshape(runs, -1)
