"""Checks that a lab can run on its own player or readout."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from labdd._base.errors import BackendError
from labdd._sequences.space import SequenceSpace

from .._experiment.plan import references
from .._experiment.shots import Cycle
from .._faults import wait
from .._samples.acquisition import Acquisition
from .._samples.controller import SampleController
from .adapt import adapt
from .instrument import validated

_PATTERN = np.array([int(bit) for bit in "0000100011001010011101011011111"])  # No shift repeats it.


def check_adapters(awg: object, readout: object, **keys: Any) -> list[str]:
    """Play known patterns of |0⟩ and |1⟩ on the qubit, and test that they come back.

    The arguments are those of a `Rig`, and the π pulse must be calibrated. Nothing is retried.
    Returns what held, or raises `labdd.BackendError` that says what did not.
    """
    setup = validated(keys | {"retries": 0})
    with ExitStack() as cleanup:
        player, shots = adapt("awg", awg, cleanup), adapt("readout", readout, cleanup)
        acquisition = Acquisition(player, shots, lambda *_: None)
        cleanup.callback(acquisition.park)
        controller = SampleController(setup, acquisition)
        states = references(Cycle(SequenceSpace("xy", 32), setup.slot))
        held: list[str] = []

        def play(claim: str, pattern: Any, rounds: int) -> Any:
            try:
                readings = controller.take([states[bit] for bit in pattern], rounds)
            except BackendError as error:
                raise BackendError(f"Expected: {claim} {error}") from error
            held.append(claim)
            return readings

        first = play("Each trigger gives one finite number.", _PATTERN, 200)
        means = first.mean(axis=0) - first.mean()
        matches = np.array([means @ np.roll(_PATTERN, shift) for shift in range(len(_PATTERN))])
        noise = np.sqrt(first.var(axis=0).mean() / len(first) * len(_PATTERN) / 4)
        shift = int(np.abs(matches).argmax())
        if abs(matches[shift]) <= 6 * noise:
            raise BackendError("Expected: |0⟩ and |1⟩ read differently. Run `labdd check` first.")
        if shift:
            shift -= len(_PATTERN) * (shift > len(_PATTERN) // 2)
            raise BackendError(f"Expected: shots come in order. They are shifted by {shift:+d}.")
        held.append("Shots come in order.")

        def expect(claim: str, pattern: Any) -> None:
            means = play(claim, pattern, 200).mean(axis=0)
            if ((means - means.mean()) @ pattern / matches[0]).real < 0.5:
                raise BackendError(f"Expected: {claim} The pattern did not come back.")

        expect("A second program replaces the first.", 1 - _PATTERN)
        play("A single shot can be taken.", [1], 1)
        shots.arm(len(_PATTERN))
        player.play()
        acquisition.attempt(lambda: wait(lambda: not player.playing(), setup.timeout), setup)
        expect("Arming forgets shots that were not fetched.", _PATTERN)
        acquisition.park()
        expect("Both work again after a park.", 1 - _PATTERN)
        player.recover()
        shots.recover()
        expect("Both work again after a recovery.", _PATTERN)
        most = acquisition.capacity
        play(f"The readout holds {most} shots.", [0], most)
        return held
