"""Any gettable QCoDeS parameter as a readout."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qcodes.parameters import ParameterBase

from labdd._base.errors import BackendError, InputError

from .._samples.adapters import Readout

_DRAIN_TIME = 30.0


class ParameterReadout(Readout):
    """A gettable QCoDeS parameter that returns the shots since it was last read.

    `arm`, if given, is called with the number of shots before they are played.
    """

    def __init__(
        self,
        parameter: ParameterBase,
        *,
        arm: Callable[[int], object] | None = None,
        capacity: int = Readout.capacity,
    ) -> None:
        if not parameter.gettable:
            raise InputError(f"{parameter.full_name} cannot be read. Use a gettable parameter.")
        self.parameter, self.capacity, self._arm = parameter, capacity, arm
        self._stale = True

    def arm(self, shots: int) -> None:
        if self._arm is not None:
            self._arm(shots)
        elif self._stale:
            self._get(_DRAIN_TIME)
        self._stale = True

    def fetch(self, timeout: float) -> ArrayLike:
        shots = np.asarray(self._get(timeout))
        self._stale = False
        return shots

    def _get(self, timeout: float) -> Any:
        """A parameter has no deadline of its own, so a thread that can be left behind reads it."""
        result: Future[Any] = Future()

        def read() -> None:
            try:
                result.set_result(self.parameter.get())
            except Exception as error:
                result.set_exception(error)

        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        reader.join(timeout)
        if not result.done():
            raise BackendError(
                f"{self.parameter.full_name} did not return in {timeout:g} s. It must return the "
                "shots that have arrived, and not wait for more."
            )
        return result.result()
