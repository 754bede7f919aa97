"""The keys that a study of a chip and the constructor share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from labdd._study.settings import SettingError
from labdd._study.values import Time, whole_number

from .._qiskit.keys import ProviderKeys

_REMEDY = "List the qubits' numbers, as in [0, 1, 2], or use all."


def _listed(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise ValueError(_REMEDY)
    try:
        qubits = tuple(whole_number(str(item)) for item in value)
    except ValueError:
        raise ValueError(_REMEDY) from None
    if not qubits or min(qubits) < 0:
        raise ValueError(_REMEDY)
    qubit, count = Counter(qubits).most_common(1)[0]
    if count > 1:
        raise ValueError(f"It names qubit {qubit} more than once.")
    return tuple(sorted(qubits))


Qubits = Annotated[tuple[int, ...] | Literal["all"], BeforeValidator(_listed)]


class ChipKeys(ProviderKeys):
    """`slot` is the closest spacing of pulses that the tuning tries."""

    qubits: Qubits
    slot: Time | None = Field(None, gt=0)


def require_one_kind(keys: Mapping[str, Any]) -> None:
    """`qubit` searches for one qubit's sequence, and `qubits` tunes a chip."""
    qubit = keys.get("qubit")
    several = (
        isinstance(qubit, Iterable) and not isinstance(qubit, str) and getattr(qubit, "ndim", True)
    )
    if several or str(qubit).strip().lower() == "all":
        raise SettingError(
            "qubit",
            "names several qubits. Write qubits in its place, which measures them together and "
            "tunes their padding. `labdd init chip` writes such a study.",
        )
    if keys.get("qubits") is not None:
        for key in ("qubit", "width", "grid"):
            if keys.get(key) is not None:
                raise SettingError(key, "is for a search on one qubit. Remove it, or qubits.")
