"""What one job may hold: IBM's published limits, and whatever less a provider states."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

# IBM's published limits, and two of its three hours. Without a sampler every circuit is written
# out in memory, which bounds a job sooner.
_SHOTS, _INSTRUCTIONS, _WRITTEN_OUT, _SECONDS = 10_000_000, 26_800_000, 8_000_000, 7200.0


class Load(NamedTuple):
    """What a job holds, or the most that it may."""

    circuits: float
    shots: float
    instructions: float
    seconds: float


@dataclass(frozen=True)
class Limits:
    """Each circuit of a job has the same shots: `fewest` to `most`, or one of the `choices`."""

    job: Load
    fewest: int = 1
    most: int = _SHOTS
    choices: tuple[int, ...] = ()

    @classmethod
    def of(cls, backend: Any, sampled: bool, longest: Any = None) -> Limits:
        """`longest` is a sampler's `max_execution_time`, of which a third is left spare."""
        # IBM's configurations still hold a `max_experiments`, which its sampler does not have.
        homes = {kind.__module__.split(".")[0] for kind in type(backend).__mro__}
        older = () if "qiskit_ibm_runtime" in homes else ("max_experiments",)
        job = Load(
            min(_numbers(backend, "max_circuits", *older), default=math.inf),
            _SHOTS,
            _INSTRUCTIONS if sampled else _WRITTEN_OUT,
            longest * 2 / 3 if isinstance(longest, int | float) else _SECONDS,
        )
        low, high = stated_range(backend, "shots")
        fewest = math.ceil(max(1, low, *_numbers(backend, "min_shots")))
        most = int(min(_SHOTS, high, *_numbers(backend, "max_shots")))
        listed = _validator(backend, "shots")
        choices = [n for n in listed if fewest <= n <= most] if isinstance(listed, list) else []
        return cls(job, fewest, most, tuple(choices))


def stated(backend: Any, name: str) -> list[Any]:
    """Providers state a fact on the backend, in its configuration or among its options."""
    owners = (backend, _plain(getattr(backend, "configuration", None)), backend.options)
    found = (_plain(getattr(owner, name, None)) for owner in owners)
    return [value for value in found if value is not None]


def stated_range(backend: Any, option: str) -> tuple[float, float]:
    """The narrowest that a configuration's `…_range` and the option's validator leave."""
    ranges = [(0, math.inf), *stated(backend, f"{option}_range")]
    if isinstance(validator := _validator(backend, option), tuple):
        ranges.append(validator)
    return max(low for low, _ in ranges), min(high for _, high in ranges)


def _validator(backend: Any, option: str) -> Any:
    return (getattr(backend.options, "validator", None) or {}).get(option)


def _numbers(backend: Any, *names: str) -> list[Any]:
    values = (value for name in names for value in stated(backend, name))
    return [value for value in values if isinstance(value, Real) and float(value) > 0]


def _plain(value: Any) -> Any:
    """An attribute's value, whether it is a property or a method."""
    try:
        return value() if callable(value) else value
    except NotImplementedError:
        return None
