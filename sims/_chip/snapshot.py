"""A stand-in's figures, from the calibration snapshot of a fake device in IBM's package."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from labdd._study.settings import SettingError

from .._device.keys import DeviceQubit
from .model import ChipModel, Transmon

_OF_A_TRANSMON = ("t1", "t2", "detuning", "wander", "wander_time", "flip_error", "pulse_error")
_MODELLED = {*_OF_A_TRANSMON, "t2_star", "readout_error", "seed"}
# In Hz: what other snapshots hold, for pairs of which this one says nothing.
_FIXED, _TUNABLE = (30e3, 90e3), (2e3, 8e3)


@lru_cache(maxsize=2)
def _properties(device: Any) -> Any:
    return device.properties()  # A fake device parses its whole snapshot at each call.


def qubit_figures(device: Any, qubit: int) -> dict[str, Any]:
    """Its `t1`, `t2` and `readout_error`. A lifetime that is missing is the chip's median."""
    stated, figures = device.target.qubit_properties or (), dict[str, Any]()
    for key in ("t1", "t2"):
        if known := [value for each in stated if (value := getattr(each, key, None))]:
            figures[key] = getattr(stated[qubit], key, None) or statistics.median(known)
    if len(figures) == 2:  # They are measured at different times, so T2 may be over its limit.
        figures["t2"] = min(figures["t2"], 2 * figures["t1"])
    wrong = getattr(device.target["measure"].get((qubit,)), "error", None) or 0.0
    figures["readout_error"] = (wrong, wrong)
    with suppress(AttributeError, KeyError):
        own = _properties(device).qubit_property(qubit)
        figures["readout_error"] = (own["prob_meas1_prep0"][0], own["prob_meas0_prep1"][0])
    return figures


def like_snapshot(keys: DeviceQubit, device: Any, qubit: int) -> dict[str, Any]:
    """The figures to add to one qubit's keys: none if those describe its relaxation already."""
    if keys.t1 or keys.t2 or keys.preset:
        return {}
    figures = qubit_figures(device, qubit)
    if "readout_error" in keys.model_fields_set:
        del figures["readout_error"]
    elif sum(figures["readout_error"]) >= 1:
        raise SettingError(
            "backend.qubit", f"is {qubit}, whose readout is dead in the snapshot. Choose another."
        )
    return figures


def chip_model(device: Any, keys: DeviceQubit, zz: Mapping[tuple[int, int], float]) -> ChipModel:
    """What `keys` set holds for every qubit, and `zz` goes before the snapshot's."""
    for key, field in DeviceQubit.model_fields.items():
        if key not in _MODELLED and getattr(keys, key) != field.default:
            raise SettingError(
                f"simulation.{key}",
                "is set, but a simulated chip does not model it. Use only zz, "
                f"{', '.join(sorted(_MODELLED))}.",
            )
    size = device.target.num_qubits
    if beyond := [qubit for pair in zz for qubit in pair if qubit >= size]:
        problem = f"names qubit {beyond[0]}, but the device has the qubits 0 to {size - 1}."
        raise SettingError("simulation.zz", problem)
    given = {
        key: getattr(keys, key)
        for key in keys.model_fields_set & {*_OF_A_TRANSMON, "readout_error"}
        if getattr(keys, key) is not None
    }
    if keys.t2_star:
        given["spread"] = math.sqrt(2) / keys.t2_star / math.tau
    qubits = {q: Transmon(**qubit_figures(device, q) | given) for q in range(size)}
    return ChipModel(qubits, _couplings(device, keys.seed) | dict(zz))


def _couplings(device: Any, seed: int) -> dict[tuple[int, int], float]:
    """A snapshot has minus the ZZ, in GHz, and zero where it was not measured."""
    general = getattr(_properties(device), "general", ())
    stated = {entry.name: -1e9 * entry.value for entry in general if entry.name.startswith("zz_")}
    edges = sorted({(min(on), max(on)) for on in device.target.qargs if on and len(on) == 2})
    usual = _TUNABLE if "cz" in device.target else _FIXED
    drawn = np.random.default_rng(seed).uniform(*usual, len(edges)).tolist()
    return {
        (a, b): stated.get(f"zz_{a}{b}") or stated.get(f"zz_{b}{a}") or guess
        for (a, b), guess in zip(edges, drawn, strict=True)
    }
