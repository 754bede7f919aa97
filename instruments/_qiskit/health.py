"""Whether a device's own calibration gives up on a qubit."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

_PULSES = ("x", "sx", "rx", "r")
# A provider marks a failed calibration with an error of 1. Working qubits are far below these: at
# them, ten pulses lose the state, and a readout has half its contrast.
_WORST = {"measure": 0.25, **dict.fromkeys(_PULSES, 0.1)}


def why_dead(backend: Any, index: int) -> str | None:
    """What the backend says against this qubit, as a clause, or None."""
    return ", and ".join([*_marked(backend, index), *_measured(backend.target, index)]) or None


def _marked(backend: Any, index: int) -> list[str]:
    found = []
    with suppress(Exception):  # Few providers have `properties`, and theirs differ.
        properties = backend.properties()
        if index in properties.faulty_qubits():
            found.append("it is marked as not operational")
        gates = {g.gate for g in properties.faulty_gates() if list(g.qubits) == [index]}
        found += [f"its {name} is marked as not operational" for name in _WORST if name in gates]
    return found


def _measured(target: Any, index: int) -> list[str]:
    found, failed = [], False
    for name, worst in _WORST.items():
        entries = target.get(name, {})
        error = getattr(entries.get((index,)), "error", None)
        if entries and None not in entries and (index,) not in entries and name != "rx":
            found.append(f"it lacks the {name} that other qubits have")
        elif error is not None and not error < worst and not (failed and name in _PULSES):
            failed |= name in _PULSES  # A failed pulse takes the others with it.
            found.append(f"its {'readout' if name == 'measure' else name} error is {error:.2g}")
    stated = target.qubit_properties or ()
    for key in ("t1", "t2"):
        known = [0 < (getattr(qubit, key, None) or 0) < math.inf for qubit in stated]
        if index < len(known) and not known[index] and 2 * sum(known) >= len(known):
            found.append(f"its {key.upper()} could not be measured")
    return found
