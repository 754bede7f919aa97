"""The keys that a study and the constructor share."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from labdd._study.settings import Settings
from labdd._study.values import Time


class ProviderKeys(Settings):
    reset_time: Time | None = Field(None, gt=0)
    mode: Literal["job", "batch", "session"] = "job"
    retries: int = Field(3, ge=0, le=100)


class QiskitKeys(ProviderKeys):
    qubit: int = Field(0, ge=0)
    slot: Time = Field(gt=0)
    width: Time | None = Field(None, gt=0)
    grid: Time | None = Field(None, gt=0)
