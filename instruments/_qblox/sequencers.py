"""Runs programs on the drive and the readout, and parks them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from labdd._backend.outputs import guard, holding_signals, refuse_if_ending, release
from labdd._base.arrays import Complexes
from labdd._base.errors import BackendError, InputError

from .._faults import Fault, Note, describe, wait
from . import lab
from .assembly import ACQUISITION, ENDING, sequence
from .compiler import Port, Program
from .keys import QbloxKeys

_BUSY = ("RUNNING", "Q1_STOPPED")
_HARMLESS = ("ACQ_SCOPE", "ACQ_BINNING_DONE", "DISARMED")
_ENDING_TIME = 1.0


class Sequencers:
    """It calls only these two. With no index, a Cluster's own start and stop act on them all.

    From 1.3 on, the driver cannot be called during another call, so a signal that would park
    waits until the driver has returned.
    """

    def __init__(self, drive: Any, readout: Any, keys: QbloxKeys, note: Note) -> None:
        lab.require_sequencers(drive, readout)
        self._both, self._keys, self._note = (drive, readout), keys, note
        self._lock = threading.RLock()
        self._ports: tuple[Port, Port] | None = None
        self._live = self._started = self._modulating = False
        self._said: set[str] = set()
        self.settings: dict[str, dict[str, Any]] = {}

    def ports(self) -> tuple[Port, Port]:
        """Reads the lab's settings, at first and again after each pause."""
        with self._lock, holding_signals():
            if self._ports is None:
                self._ports = self._inspect()
            return self._ports

    def run(self, program: Program, waiting: Callable[[], None]) -> Complexes:
        """The integrals, in the order taken. A program that ends leaves nothing to park."""

        def ended() -> bool:
            refuse_if_ending()
            waiting()
            with holding_signals():
                return self._ended()

        with self._lock:
            guard(self.park)
            self._live = True
            with holding_signals():
                self._load(program)
            with holding_signals():
                self._started = True
                for sequencer in self._both:
                    sequencer.start_sequencer()
            finished = wait(ended, 1.1 * program.seconds + self._keys.timeout)
            with holding_signals():
                if not finished:
                    lab.require_alone(self._both)
                    raise Fault(
                        f"A program of {program.seconds:.3g} s did not end within the timeout."
                    )
                for sequencer in self._both:
                    _send(sequencer.sync_en, False)
                self._restore()
                self._live = self._started = False
                release(self.park)
                bins = program.readout["acquisitions"][ACQUISITION]["num_bins"]
                return _integrals(self._both[1], bins)

    def park(self) -> None:
        with self._lock, holding_signals():
            self._ports = None
            if not self._live:
                return
            steps: list[Callable[[], None]] = [each.stop_sequencer for each in self._both]
            steps += [partial(_send, each.sync_en, False) for each in self._both]
            if self._started:  # A forced stop may leave an offset or a switch on.
                steps += [partial(_end, each) for each in self._both]
            if failures := [
                failure for step in (*steps, self._restore) if (failure := _tried(step))
            ]:
                raise BackendError(
                    f"{' and '.join(map(lab.name_of, self._both))} could not be parked, so stop "
                    f"them by hand. {failures[0]}"
                )
            self._live = self._started = False
            release(self.park)

    def _load(self, program: Program) -> None:
        drive, readout = self._both
        if earlier := _errors(*self._both):
            self._note("warning", f"The Cluster had an error queued from before: {earlier}")
        if not self.settings["drive"].get("mod_en_awg"):
            self._modulating = True
            _send(drive.mod_en_awg, True)
        for sequencer, content in ((drive, program.drive), (readout, program.readout)):
            _send(sequencer.sync_en, True)
            _upload(sequencer, content)
            if hasattr(sequencer, "clear_sequencer_flags"):  # The vendor's simulator has none.
                sequencer.clear_sequencer_flags()
        readout.delete_acquisition_data(all=True)
        for sequencer in self._both:
            sequencer.arm_sequencer()
        if errors := _errors(*self._both):
            raise Fault(f"The Cluster refused to arm its sequencers: {errors}")

    def _restore(self) -> None:
        if self._modulating:
            _send(self._both[0].mod_en_awg, False)
            self._modulating = False

    def _inspect(self) -> tuple[Port, Port]:
        for sequencer in self._both:
            if sequencer.get_sequencer_status().state.name in _BUSY:
                raise InputError(f"{lab.name_of(sequencer)} is running a program. Stop it first.")
        lab.require_alone(self._both)
        drive, readout = (lab.read(sequencer) for sequencer in self._both)
        lab.require_fit(drive, readout, self._keys)
        ports = lab.port(self._both[0], drive), lab.port(self._both[1], readout)
        found = {"drive": drive, "readout": readout}
        for (role, now), sequencer, port in zip(found.items(), self._both, ports, strict=True):
            before, warnings = self.settings.get(role), list(lab.concerns(now, port.switches))
            if before is not None:
                warnings = [
                    f"{now['name']}: {key} has changed from {before.get(key)} to {value}."
                    for key, value in now.items()
                    if (before.get(key) or 0) != (value or 0)
                ]
            others = set(lab.neighbours(sequencer, now, port.switches, self._both))
            for text in (*warnings, *sorted(others - self._said)):
                self._note("warning", text)
            self._said |= others
        if not self.settings and not drive.get("mod_en_awg"):
            text = "is on while labdd plays, which divides the output by √2."
            self._note("warning", f"{drive['name']}.mod_en_awg {text}")
        self.settings = found
        return ports

    def _ended(self) -> bool:
        """The status is OKAY even after an underflow. Only the flags tell."""
        states = []
        for sequencer in self._both:
            status = sequencer.get_sequencer_status()
            flags = [flag.name for flag in (*status.err_flags, *status.warn_flags)]
            # Undriven shots would still fill every bin, and the firmware may count this as news.
            flags += [flag.name for flag in status.info_flags if flag.name == "FORCED_STOP"]
            if flags := [flag for flag in flags if not flag.startswith(_HARMLESS)]:
                raise Fault(f"{lab.name_of(sequencer)} reports {', '.join(sorted(flags))}.")
            states.append(status.state.name)
        return states == ["STOPPED"] * 2 and bool(self._both[1].get_acquisition_status())


def _integrals(readout: Any, expected: int) -> Complexes:
    bins = readout.get_acquisitions()[ACQUISITION]["acquisition"]["bins"]
    counts = np.asarray(bins["avg_cnt"], dtype=float)
    if (good := np.count_nonzero(counts == 1)) != expected or len(counts) != expected:
        raise Fault(f"Only {good} of {expected} bins hold exactly one shot.")
    i, q = (np.asarray(bins["integration"][path], dtype=float) for path in ("path0", "path1"))
    return np.asarray(i + 1j * q)


def _send(parameter: Any, value: bool) -> None:
    """The driver skips a value that is in its cache, though another client may have changed it."""
    parameter.cache.invalidate()
    parameter(value)


def _errors(*sequencers: Any) -> str:
    """Empty the Cluster's error queue and, from driver 1.3 on, each module's own."""
    cluster = sequencers[0].root_instrument
    found = [cluster.get_system_error() for _ in range(cluster.get_num_system_error())]
    if check := getattr(cluster, "check_slot_error_queue_async", None):
        for slot in {sequencer.parent.slot_idx for sequencer in sequencers}:
            try:
                cluster._run_in_loop(check(slot))  # The driver has no plain form of this call.
            except RuntimeError as error:
                found.append(str(error))
    return " ".join(found)


def _upload(sequencer: Any, content: Mapping[str, Any]) -> None:
    """By default the driver reports a refusal only after the start, when the old program plays."""
    sequencer.sequence(content)
    if errors := _errors(sequencer):
        raise Fault(f"{lab.name_of(sequencer)} refused its program: {errors}")


def _end(sequencer: Any) -> None:
    _upload(sequencer, sequence(ENDING))
    sequencer.arm_sequencer()
    sequencer.start_sequencer()
    if not wait(lambda: sequencer.get_sequencer_status().state.name == "STOPPED", _ENDING_TIME):
        raise Fault("The program that turns the outputs off did not end.")


def _tried(step: Callable[[], None]) -> str | None:
    """Why a step failed twice. An interrupt may have left a reply that spoils the first try."""
    for _ in range(2):
        try:
            step()
            return None
        except Exception as error:
            failure = describe(error)
    return failure
