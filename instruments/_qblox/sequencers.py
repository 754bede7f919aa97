"""Runs programs on the drive and the readout, and parks them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from labdd._backend.outputs import guard, refuse_if_ending, release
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
    """It calls only these two. With no index, a Cluster's own start and stop act on them all."""

    def __init__(self, drive: Any, readout: Any, keys: QbloxKeys, note: Note) -> None:
        lab.require_sequencers(drive, readout)
        self._both, self._keys, self._note = (drive, readout), keys, note
        self._lock = threading.RLock()
        self._ports: tuple[Port, Port] | None = None
        self._live = self._modulating = False
        self.settings: dict[str, dict[str, Any]] = {}

    def ports(self) -> tuple[Port, Port]:
        """Reads the lab's settings, at first and again after each pause."""
        with self._lock:
            if self._ports is None:
                self._ports = self._inspect()
            return self._ports

    def run(self, program: Program) -> Complexes:
        """The integrals, in the order taken. A program that ends leaves nothing to park."""
        drive, readout = self._both
        with self._lock:
            guard(self.park)
            self._live = True
            if not self.settings["drive"].get("mod_en_awg"):
                self._modulating = True
                drive.mod_en_awg(True)
            for sequencer, content in ((drive, program.drive), (readout, program.readout)):
                sequencer.sync_en(True)
                sequencer.sequence(content)
                if hasattr(sequencer, "clear_sequencer_flags"):  # The vendor's simulator has none.
                    sequencer.clear_sequencer_flags()
            readout.delete_acquisition_data(all=True)
            for sequencer in self._both:
                sequencer.arm_sequencer()
            for sequencer in self._both:
                sequencer.start_sequencer()
            if not wait(self._ended, 1.1 * program.seconds + self._keys.timeout):
                lab.require_alone(self._both)
                raise Fault(f"A program of {program.seconds:.3g} s did not end within the timeout.")
            for sequencer in self._both:
                sequencer.sync_en(False)
            self._restore()
            self._live = False
            release(self.park)
            return _integrals(readout, program.readout["acquisitions"][ACQUISITION]["num_bins"])

    def park(self) -> None:
        with self._lock:
            self._ports = None
            if not self._live:
                return
            steps: list[Callable[[], None]] = [each.stop_sequencer for each in self._both]
            steps += [partial(each.sync_en, False) for each in self._both]
            # A forced stop may leave an offset or a switch on.
            steps += [*(partial(_end, each) for each in self._both), self._restore]
            if failures := [failure for step in steps if (failure := _tried(step))]:
                raise BackendError(
                    f"{' and '.join(map(lab.name_of, self._both))} could not be parked, so stop "
                    f"them by hand. {failures[0]}"
                )
            self._live = False
            release(self.park)

    def _restore(self) -> None:
        if self._modulating:
            self._both[0].mod_en_awg(False)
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
        for (role, now), port in zip(found.items(), ports, strict=True):
            before, warnings = self.settings.get(role), list(lab.concerns(now, port.switches))
            if before is not None:
                warnings = [
                    f"{now['name']}: {key} has changed from {before.get(key)} to {value}."
                    for key, value in now.items()
                    if (before.get(key) or 0) != (value or 0)
                ]
            for text in warnings:
                self._note("warning", text)
        if not self.settings and not drive.get("mod_en_awg"):
            text = "is on while labdd plays, which divides the output by √2."
            self._note("warning", f"{drive['name']}.mod_en_awg {text}")
        self.settings = found
        return ports

    def _ended(self) -> bool:
        """The status is OKAY even after an underflow. Only the flags tell."""
        refuse_if_ending()
        states = []
        for sequencer in self._both:
            status = sequencer.get_sequencer_status()
            flags = [flag.name for flag in (*status.err_flags, *status.warn_flags)]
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


def _end(sequencer: Any) -> None:
    sequencer.sequence(sequence(ENDING))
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
