"""Study keys of the bath model."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from labdd._backend.merit import FigureOfMerit
from labdd._base.arrays import Complexes
from labdd._base.errors import InputError
from labdd._study.settings import (
    BackendSettings,
    PulseSettings,
    Seed,
    SettingError,
    Settings,
)

from .backend import Bath, Merit
from .cluster import ClusterBath, ClusterSettings
from .hamiltonian import MAX_BATH_QUBITS, load_hamiltonian, paper_hamiltonian

_Weight = Annotated[float, Field(ge=0)]


class BathQubit(Settings):
    """The qubit and its bath, as a backend and as the stand-in for a rig."""

    seed: Seed = 0
    bath_qubits: int = Field(default=4, ge=1, le=MAX_BATH_QUBITS)
    norm: float | None = Field(default=None, ge=0)
    coupling: tuple[_Weight, _Weight, _Weight] = (1.0, 1.0, 1.0)
    hamiltonian: Path | None = None
    flip_error: float = Field(default=0.0, gt=-1, lt=1)
    readout_error: float = Field(default=0.0, ge=0, lt=0.5)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.hamiltonian is None:
            return self
        for key in ("bath_qubits", "norm", "coupling"):
            if getattr(self, key) != BathQubit.model_fields[key].default:
                raise SettingError(key, "has no effect on a Hamiltonian from a file. Remove it.")
        try:
            self.h0()
        except InputError as error:
            raise SettingError("hamiltonian", f"is refused. {error}") from error
        return self

    def h0(self) -> Complexes:
        if self.hamiltonian is not None:
            return load_hamiltonian(self.hamiltonian)
        return paper_hamiltonian(
            self.seed, bath_qubits=self.bath_qubits, norm=self.norm, coupling=self.coupling
        )


class BathSettings(BackendSettings, PulseSettings, BathQubit):
    """`backend: {kind: bath}`. Its times are plain numbers, as in the paper."""

    slot: float = Field(gt=0)
    width: float | None = Field(default=None, gt=0)
    drag: float = 0.0
    merit: Merit = "distance"
    bulk: bool = False
    cluster: ClusterSettings | None = None

    in_seconds: ClassVar[bool] = False

    @model_validator(mode="after")
    def _keys_fit_the_merit(self) -> Self:
        if self.readout_error and self.merit != "fidelity":
            raise SettingError("readout_error", "has no effect on D. Add merit: fidelity.")
        if self.bulk and self.merit != "distance":
            raise SettingError("bulk", "is too coarse for many cycles. Use merit: distance.")
        return self

    def build(self) -> FigureOfMerit:
        make = Bath if self.cluster is None else partial(ClusterBath, self.cluster)
        return make(
            self.h0(),
            self.timing(),
            merit=self.merit,
            readout_error=self.readout_error,
            flip_error=self.flip_error,
            bulk=self.bulk,
        )
