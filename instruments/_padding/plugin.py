"""`transpile(circuit, backend, scheduling_method="labdd")`."""

from __future__ import annotations

from typing import Any

from qiskit.transpiler import PassManager
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin


class SchedulingPlugin(PassManagerStagePlugin):  # type: ignore[misc]
    def pass_manager(self, pass_manager_config: Any, optimization_level: int | None = None) -> Any:
        # Qiskit loads every plugin whenever it transpiles, so the pass loads only if it is wanted.
        from .qiskit_pass import QiskitPadding

        return PassManager([QiskitPadding(None, pass_manager_config.target)])
