"""`QiskitBackend`, as users get it: on one `qubit`, or on a chip's `qubits`."""

from __future__ import annotations

from typing import Any

from .._qiskit import backend as one_qubit
from .._qiskit import required
from .keys import require_one_kind


class QiskitBackend(one_qubit.QiskitBackend):
    """Scores sequences on one `qubit` of a Qiskit backend, or tunes the padding of its `qubits`.

    `backend` is any `BackendV2`, or IBM's `Session` or `Batch` on one. The π pulse and the grid
    come from its target. Jobs go through `sampler` if there is one. `qubits` is a list or "all",
    and needs no `slot`. The other keywords are a study's: `reset_time`, `mode`, `retries`, and for
    one qubit `width` and `grid`. Times are in seconds.
    """

    def __new__(cls, *given: Any, **keys: Any) -> Any:
        if cls is not QiskitBackend and keys.get("qubits") is None:  # A lab's own arguments.
            return super().__new__(cls)
        keys |= zip(("backend", "qubit", "slot", "sampler"), given, strict=False)
        require_one_kind(keys)
        if keys.get("qubits") is None:
            return super().__new__(cls)
        required("qiskit")
        from .backend import ChipBackend

        return ChipBackend(**keys)
