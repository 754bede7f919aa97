"""The transpiler pass."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.transpiler import Target, TransformationPass

from labdd._base.errors import InputError
from labdd._base.typed import PathLike
from labdd._record.chip import ChipFindings
from labdd._record.result import Result

from .grid import Clock
from .native import grid_of, pi_pulse, tick_of
from .runs import tuning_of
from .schedule import is_untimed, scheduled, steps_of, stretches
from .stagger import Train, stagger
from .wires import Wire
from .writing import Step, Writer


class QiskitPadding(TransformationPass):  # type: ignore[misc]
    """Fills a circuit's idle windows with decoupling pulses, staggered against ZZ crosstalk.

    `result` is a run on this device, on a chip or on one qubit: a `Result`, or its directory. With
    None, the padding is that of `scheduling_method="labdd"`. `target` is the device's `Target`, or
    the backend itself. The circuit must be in the device's qubits and gates. It keeps the schedule
    of the pass before, such as `ALAPScheduleAnalysis`, or else is scheduled as late as possible.
    """

    def __init__(self, result: Result | ChipFindings | PathLike | None, target: Any) -> None:
        super().__init__()
        name = None if isinstance(target, Target) else getattr(target, "name", None)
        self._target = target = getattr(target, "target", target)
        if not isinstance(target, Target):
            raise InputError(
                f"The target is {target!r}. Give the run first and then the device: "
                "QiskitPadding(result, backend.target)."
            )
        if not target.num_qubits:
            raise InputError("labdd's padding needs a device's gates and times. Give a backend.")
        self._tuning = tuning_of(result, target, name)
        shortest = target.min_length if target.dt and target.min_length > 1 else 0
        self._clock = Clock(tick_of(target), grid_of(target), shortest)

    def run(self, dag: Any) -> Any:
        if dag.num_qubits() > self._target.num_qubits:
            raise InputError(
                f"The circuit has {dag.num_qubits()} qubits, and the target has "
                f"{self._target.num_qubits}. Transpile it for the device first."
            )
        wires = [Wire(qubit) for qubit in range(dag.num_qubits())]
        if any(map(is_untimed, dag.op_nodes())):
            return self._pad_around_control_flow(dag, wires)
        if starts := self.property_set["node_start_time"]:
            steps, end = steps_of(dag, starts, self._target)
            starts.clear()  # Later passes need it to stay of Qiskit's own type.
        else:
            steps, end = scheduled(dag, self._target)
            self.property_set["node_start_time"] = starts = {}
        writer = Writer(dag.copy_empty_like(), self._target, starts)
        self._pad(steps, end, writer, wires)
        # Qiskit's own padding sets these, for the circuit's `duration` and `unit`.
        writer.dag._duration, writer.dag._unit = (
            (round(end), "dt") if self._target.dt else (end, "s")
        )
        return writer.dag

    def idle_trains(self, qubits: Iterable[int], seconds: float) -> dict[int, Train]:
        """What it plays on `qubits` if they all idle for `seconds`, with the rest in |0⟩."""
        busy = set(qubits)
        wires = [Wire(q, q not in busy, q not in busy) for q in range(self._target.num_qubits)]
        for wire in wires:
            wire.close(round(seconds / self._clock.tick))
        trains = stagger(wires, self._tuning, self._clock)
        return {qubit: (trains[qubit] or [Train((), ())])[0] for qubit in sorted(busy)}

    def _pad(self, steps: Sequence[Step], end: float, writer: Writer, wires: list[Wire]) -> None:
        ticks = 1 if self._target.dt else 1 / self._clock.tick
        for step in steps:
            for place, qubit in enumerate(step.qubits):
                if step.name == "barrier":
                    wires[qubit].barrier(step.start * ticks)
                else:
                    wires[qubit].play(step.name, place, step.start * ticks, step.end * ticks)
        for wire in wires:
            wire.close(end * ticks)
        tuned = self._tuning.qubits
        skipped = (wire.qubit for wire in wires if wire.windows and wire.qubit not in tuned)
        if unable := [qubit for qubit in skipped if pi_pulse(self._target, qubit) is None]:
            warnings.warn(
                f"labdd left the qubits {unable} unpadded: the target gives them no delay, or no "
                "π pulse with a duration (x, sx, rx, r or u).",
                stacklevel=2,
            )
        trains = stagger(wires, self._tuning, self._clock)
        writer.write(steps, end, trains, {qubit: tuned[qubit].pulse for qubit in tuned})

    def _pad_around_control_flow(self, dag: Any, wires: list[Wire]) -> Any:
        writer, left = Writer(dag.copy_empty_like(), self._target, {}), set()
        for stretch, untimed in stretches(dag):
            self._pad(*scheduled(stretch, self._target), writer, wires)
            touched = {dag.find_bit(qubit).index for node in untimed for qubit in node.qargs}
            wires = [
                Wire(q, wire.ground and q not in touched, wire.settled and q not in touched)
                for q, wire in enumerate(wires)
            ]
            for node in untimed:
                writer.dag.apply_operation_back(node.op, node.qargs, node.cargs, check=False)
                left.add(node.name)
        warnings.warn(
            f"labdd padded the circuit before and after its {', '.join(sorted(left))}, but not "
            "inside them, nor the other qubits' wait meanwhile: only the controller knows how "
            "long they take. The staggering assumes that all qubits wait for them.",
            stacklevel=2,
        )
        return writer.dag
