"""The shape of a stack of LSTMs, and of its weights."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Architecture:
    """`projections[k]` is the width to which layer k's output is projected, or 0 for none."""

    inputs: int
    gates: int
    units: tuple[int, ...]
    projections: tuple[int, ...]
    peepholes: bool = False
    truncation: int = 32

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """U acts on the input and W on the last output, for the gates i, c̃, f, o in turn."""
        shapes: dict[str, tuple[int, ...]] = {}
        width = self.inputs
        for k, (units, projection) in enumerate(zip(self.units, self.projections, strict=True)):
            shapes[f"U{k}"] = (width, 4 * units)
            width = projection or units
            shapes |= {f"W{k}": (width, 4 * units), f"b{k}": (4 * units,)}
            if projection:
                shapes[f"projection{k}"] = (units, projection)
            if self.peepholes:
                shapes[f"peepholes{k}"] = (3, units)
        return shapes | {"V": (width, self.gates), "b": (self.gates,)}
