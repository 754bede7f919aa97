"""What counts the photons in each gate: a Time Tagger, or a lab's own counter."""

from __future__ import annotations

import runpy
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from labdd._base.arrays import Integers
from labdd._study.settings import SettingError

from .._faults import Fault, describe, wait
from .keys import TimeTaggerKeys


class Counter(Protocol):
    """It may also have `close()`, and `starts()` for the picoseconds at which each gate opened."""

    def arm(self, gates: int) -> None:
        """Forget what came before, and be ready for so many gates on returning."""

    def read(self) -> ArrayLike:
        """The photons in each gate that has come since. The last one has closed by now."""


class TimeTagger:
    """`library` is the vendor's module."""

    def __init__(self, library: Any, keys: TimeTaggerKeys, timeout: float) -> None:
        self._library, self._keys, self._timeout = library, keys, timeout
        self._tagger = library.createTimeTagger(keys.serial)
        self._measurement: Any = None
        try:
            self._tagger.setTriggerLevel(keys.click, keys.click_level)
            self._tagger.setTriggerLevel(keys.gate, keys.gate_level)
        except BaseException:
            self.close()
            raise

    def arm(self, gates: int) -> None:
        self._stop()
        self._sync()  # So that no gate of an abandoned run is still on its way.
        self._tagger.clearOverflows()
        rising, falling = self._keys.gate, -self._keys.gate
        self._measurement = self._library.GatedCounter(
            self._tagger, [self._keys.click], rising, falling, gates
        )
        self._sync()

    def read(self) -> ArrayLike:
        self._sync()
        is_full = wait(self._measurement.ready, self._timeout)
        if self._tagger.getOverflows():
            raise Fault("The Time Tagger overflowed, and lost photons or gates.")
        if not is_full:
            raise Fault(
                f"The Time Tagger missed gates on input {self._keys.gate}. Check that cable, "
                "and gate_level."
            )
        return np.asarray(self._measurement.getData()[0])

    def starts(self) -> Integers:
        return np.asarray(self._measurement.getIndex())

    def close(self) -> None:
        self._stop()
        self._library.freeTimeTagger(self._tagger)

    def _sync(self) -> None:
        if not self._tagger.sync(round(1000 * self._timeout)):
            raise Fault("The Time Tagger does not answer.")

    def _stop(self) -> None:
        measurement, self._measurement = self._measurement, None
        if measurement is not None:
            measurement.stop()


def time_tagger_library() -> Any:
    try:
        return import_module("Swabian.TimeTagger")
    except ImportError as error:
        raise SettingError(
            "time_tagger",
            f"needs the vendor's library, which cannot be loaded ({error}). "
            'Run: pip install "labdd[time-tagger]"',
        ) from error


class LabCode(NamedTuple):
    """What a lab's own file defines: `Counter()`, or `refocus(streamer)`, or both."""

    counter: Callable[[], Counter] | None = None
    refocus: Callable[[Any], object] | None = None

    @classmethod
    def load(cls, path: Path, needs_counter: bool) -> LabCode:
        try:
            names = runpy.run_path(str(path))
        except Exception as error:
            problem = f"is {path}, which cannot be run. {describe(error)}"
            raise SettingError("lab_code", problem) from error
        code = cls(names.get("Counter") if needs_counter else None, names.get("refocus"))
        if needs_counter and not all(hasattr(code.counter, name) for name in ("arm", "read")):
            raise SettingError(
                "lab_code",
                f"is {path}, which has no class Counter with arm(gates) and read(). "
                "Write one, or give time_tagger.",
            )
        if not needs_counter and not callable(code.refocus):
            raise SettingError(
                "lab_code",
                f"is {path}, which has no refocus(streamer). Write one, or drop lab_code.",
            )
        return code
