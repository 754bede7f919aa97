"""Stacked LSTMs with a softmax on top.

All weights are one flat array and all random numbers come from NumPy, so a checkpoint is plain
data and a resumed run repeats exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._proposers.architecture import Architecture
from labdd._proposers.base import draw
from labdd._proposers.inputs import Inputs

_SAMPLE_CHUNK = 4096
# Compiling the whole draw takes a second, and more than halves the cost of each sequence.
_FUSED_FROM, _FUSED_CHUNK = 10_000, 500


class Adam(NamedTuple):
    rate: float = 0.01
    beta1: float = 0.9
    beta2: float = 0.999
    epsilon: float = 1e-8


class Network:
    def __init__(self, architecture: Architecture, weights: Floats) -> None:
        self.architecture, self.weights = architecture, weights
        self.moments: Floats = np.zeros((2, len(weights)), np.float32)
        self.updates = 0

    @classmethod
    def random(cls, architecture: Architecture, rng: np.random.Generator) -> Network:
        parts = []
        for name, shape in architecture.shapes().items():
            part = np.zeros(shape)
            if len(shape) == 2 and not name.startswith("peepholes"):
                part = rng.uniform(-1, 1, shape) * math.sqrt(6 / sum(shape))
            elif name != "b" and len(shape) == 1:
                part.reshape(4, -1)[2] = 1  # Start with the forget gate open.
            parts.append(part.ravel())
        return cls(architecture, np.concatenate(parts).astype(np.float32))

    def train(self, batches: Iterator[tuple[Floats, Integers]], adam: Adam) -> float:
        """One Adam step for each (inputs, gates), time first. Returns the mean loss a gate."""
        weights, moments, losses = self.weights, self.moments, []
        gradient = _tensors().compiled(self.architecture).gradient
        for inputs, gates in batches:
            with _tensors().on_the_processor():
                loss, slope = (x.numpy() for x in gradient(weights, inputs, gates.astype(np.int32)))
            self.updates += 1
            first = adam.beta1 * moments[0] + (1 - adam.beta1) * slope
            second = adam.beta2 * moments[1] + (1 - adam.beta2) * slope**2
            moments = np.stack([first, second])
            scale = np.sqrt(second / (1 - adam.beta2**self.updates)) + adam.epsilon
            stepped = weights - adam.rate / (1 - adam.beta1**self.updates) * first / scale
            # A rate of 0.1 can diverge. Such a model stays as it was, and loses on its score.
            if not np.isfinite(stepped).all():
                moments = np.zeros_like(moments)
                continue
            weights = stepped
            losses.append(loss)
        self.weights, self.moments = weights, moments
        return float(np.mean(losses)) if losses else math.nan

    def logits(self, inputs: Floats, state: Any = None) -> tuple[Floats, Any]:
        """The log-odds of the next gate at each step of `inputs`, and the state to go on from."""
        if state is None:
            state = [np.zeros((2, inputs.shape[1], n), np.float32) for n in self.architecture.units]
        with _tensors().on_the_processor():
            logits, state = (
                _tensors().compiled(self.architecture).forward(self.weights, inputs, state)
            )
        return logits.numpy(), state

    def sample(self, count: int, inputs: Inputs, rng: np.random.Generator) -> Integers:
        samples = np.zeros((count, inputs.free), np.uint8)
        if count >= _FUSED_FROM and type(inputs) is Inputs:
            for start in range(0, count, _FUSED_CHUNK):
                throws = rng.random((inputs.free, _FUSED_CHUNK), np.float32)
                with _tensors().on_the_processor():
                    gates = _tensors().compiled(self.architecture).draw(self.weights, throws)
                samples[start : start + _FUSED_CHUNK] = gates.numpy().T[: count - start]
            return samples
        for start in range(0, count, _SAMPLE_CHUNK):
            chunk, state = samples[start : start + _SAMPLE_CHUNK], None
            # The inputs read each column only after it has been drawn.
            for position, step in enumerate(inputs.steps(chunk)):
                (logits,), state = self.logits(step[None], state)
                chunk[:, position] = draw(np.exp(logits - logits.max(axis=1)[:, None]), rng)
        return samples


def _tensors() -> Any:
    """TensorFlow takes seconds to load, so that waits until a network first computes."""
    from labdd._proposers import tensors

    return tensors
