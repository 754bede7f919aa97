"""A study's `optimizer` section."""

from __future__ import annotations

from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from labdd._study.settings import SettingError, Settings

USUAL_GENERATION = 100
_MAX_DATA = 2_000_000
_Positive = Annotated[float, Field(gt=0)]
_Decay = Annotated[float, Field(ge=0, lt=1)]
_Size = Annotated[int, Field(ge=1, le=_MAX_DATA)]
_Units = Annotated[int, Field(ge=2, le=2048)]


class OptimizerSettings(Settings):
    kind: str
    start: Literal["random", "families"] | Path = "random"

    @property
    @abstractmethod
    def first_size(self) -> int:
        """The sequences in the first generation."""


class LstmSettings(OptimizerSettings):
    """The default. Each of the last five keys switches one addition to the paper's method."""

    generation: _Size = USUAL_GENERATION
    keep: _Size = 200
    units: _Units = 48
    steps: int = Field(default=20, ge=1, le=100_000)
    lstm: bool = True
    frames: bool = True
    symmetry: bool = False
    screen: bool = True
    polish: bool = True

    @property
    def first_size(self) -> int:
        return 2 * self.generation


class Algorithm1Settings(OptimizerSettings):
    """The paper's d and p: `data` sequences are drawn, and the share `keep` of that is kept."""

    data: _Size = 100_000
    keep: float = Field(0.1, gt=0, le=1)
    reuse: bool = True

    @property
    def first_size(self) -> int:
        return self.data

    @property
    def kept(self) -> int:
        return max(round(self.keep * self.data), 1)


class PaperSettings(Algorithm1Settings):
    """Algorithm 1, with the values of the paper's E1. The probes' sizes are not in the paper."""

    models: int = Field(30, ge=1, le=1000)
    best_models: int = Field(5, ge=1)
    epochs: int = Field(100, ge=1)
    probe_every: int = Field(5, ge=1)
    probe_size: _Size = 1000
    patience: int = Field(3, ge=1)
    layers: tuple[Annotated[int, Field(ge=1, le=8)], ...] = Field((2, 3), min_length=1)
    units: tuple[_Units, _Units] = (20, 200)
    peepholes: tuple[bool, ...] = Field((False, True), min_length=1)
    projections: tuple[bool, ...] = Field((False, True), min_length=1)
    rates: tuple[_Positive, ...] = Field((0.1, 0.01), min_length=1)
    batch_sizes: tuple[_Size, ...] = Field((200, 500, 1000), min_length=1)
    beta1: tuple[_Decay, ...] = Field((0.2, 0.7, 0.9), min_length=1)
    beta2: tuple[_Decay, ...] = Field((0.9, 0.99, 0.999), min_length=1)
    epsilon: tuple[_Positive, ...] = Field((1e-8, 1e-5), min_length=1)
    truncation: int = Field(32, ge=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.best_models > self.models:
            raise SettingError(
                "best_models", f"is {self.best_models}, more than the {self.models} models trained."
            )
        if self.units[0] > self.units[1]:
            raise SettingError("units", f"is {list(self.units)}. Give the smaller number first.")
        return self


class NgramSettings(Algorithm1Settings):
    orders: tuple[Annotated[int, Field(ge=1, le=10)], ...] = Field((5, 6), min_length=1)


class RandomSettings(OptimizerSettings):
    generation: _Size = 500

    @property
    def first_size(self) -> int:
        return self.generation


OPTIMIZERS: dict[str, type[OptimizerSettings]] = {
    "lstm": LstmSettings,
    "paper": PaperSettings,
    "ngram": NgramSettings,
    "random": RandomSettings,
}
