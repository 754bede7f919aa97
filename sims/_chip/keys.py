"""The key that a chip adds to a study's `simulation`."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from labdd._study.settings import SettingError, Settings
from labdd._study.values import Frequency

_Qubit = Annotated[int, Field(ge=0)]


class PairKeys(Settings):
    """One entry of `zz`."""

    qubits: tuple[_Qubit, _Qubit]
    value: Frequency

    @model_validator(mode="after")
    def _two(self) -> Self:
        if self.qubits[0] == self.qubits[1]:
            raise SettingError("qubits", "names one qubit twice. Give two.")
        return self
