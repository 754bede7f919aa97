"""A run's tuning, for the device that it was measured on and no other."""

from __future__ import annotations

import warnings
from typing import Any

from labdd._base.errors import InputError
from labdd._base.typed import PathLike
from labdd._record.chip import ChipFindings
from labdd._record.reader import RunReader, run_directory
from labdd._record.result import Result

from .._qiskit.identity import difference, recalibrated, traits
from .tuning import Tuning, untuned

_INSTEAD = "Run labdd on this device, or give None for the padding that needs no run."


def tuning_of(
    source: Result | ChipFindings | PathLike | None, target: Any, name: str | None
) -> Tuning:
    """`name` is the device's, if the caller gave a backend and not only its target."""
    typical = untuned(target)
    if source is None:
        return typical
    if isinstance(source, ChipFindings):
        return typical.with_chip(source)
    directory = source.directory if isinstance(source, Result) else run_directory(source)
    with RunReader(directory) as run:
        snapshot = run.meta("snapshot", {})
        if stored := run.meta("chip"):
            findings = ChipFindings.from_json(stored)
            qubits = [row.qubit for row in findings.qubits]
            _require_same_device(run, findings.device, qubits, target, name)
            if findings.verdict is None:
                _warn(f"The run in {directory} has no verdict yet, so its tuning is unconfirmed.")
            return typical.with_chip(findings)
        device, qubit = snapshot.get("device"), snapshot.get("setup", {}).get("qubit")
        if "target" not in snapshot and not (isinstance(device, dict) and "qiskit" in device):
            raise InputError(
                f"The run in {directory} was not made on a Qiskit backend, so it is from another "
                f"device. {_INSTEAD}"
            )
        if qubit is None or (pick := run.recommended()) is None or not pick.slot:
            raise InputError(
                f"The run in {directory} recommends no sequence. Finish it with `labdd resume` if "
                "it is a search, or give None for the padding that needs no run."
            )
        _require_same_device(run, device["name"], [qubit], target, name)
    phases = tuple(phase for phase in pick.phases or () if phase is not None)
    if not pick.phases:
        _warn(f"The run's sequence has Z gates, which are not padded in: qubit {qubit} is untuned.")
        return typical
    if not phases:
        return Tuning({q: t for q, t in typical.qubits.items() if q != qubit}, typical.zz)
    return typical.with_qubit(qubit, pick.slot * len(pick.phases) / len(phases), phases)


def _require_same_device(
    run: RunReader, measured: str, qubits: list[int], target: Any, name: str | None
) -> None:
    snapshot, now = run.meta("snapshot", {}), traits(target, qubits)
    then = snapshot.get("target")
    if then is None:  # Earlier releases kept only the qubit's own figures.
        device = snapshot.get("device", {})
        timing = run.timing() if device.get("pulse") == "x" else None
        figures = device | {"pulse": timing and timing.width}
        then = {"qubits": {str(qubit): figures for qubit in qubits}}
        then |= {"dt": device["dt"]} if "dt" in device else {}
    why = difference(then, now)
    if max(qubits, default=0) >= target.num_qubits:
        why = f"it has a qubit {max(qubits)}, and this target has {target.num_qubits} qubits"
    if name is not None and _plain(name) != _plain(measured):
        why = f"this is {name}"
    if why:
        raise InputError(
            f"The run in {run.directory} is from another device, {measured}: {why}. {_INSTEAD}"
        )
    if name is None and recalibrated(then, now):
        _warn(
            f"The run is from {measured}, and this target states other values of T1. It was "
            "calibrated since, or is another chip of the same design. Give the backend in place "
            "of its target, and the names are compared."
        )
    simulator = snapshot.get("qiskit_simulator")
    if simulator and name not in (None, simulator):
        _warn(f"The run was made on {simulator}, a simulator. It did not measure {name}.")


def _plain(name: str) -> str:
    """A device and its stand-ins share a name: ibm_fez, fake_fez and virtual fake_fez."""
    return name.removeprefix("virtual ").removeprefix("fake_").removeprefix("ibm_")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
