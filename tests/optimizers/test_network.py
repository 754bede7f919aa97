"""The LSTM against the paper's equations, written out in NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, log_softmax, softmax

import labdd
from labdd._proposers.architecture import Architecture
from labdd._proposers.inputs import Inputs
from labdd._proposers.network import Adam, Network
from labdd._proposers.tensors import compiled as _compiled

VARIANTS = [
    Architecture(4, 4, (7, 5), (0, 0)),
    Architecture(4, 4, (7, 5), (0, 0), peepholes=True),
    Architecture(4, 4, (7, 6, 5), (3, 4, 2), peepholes=True),
]


def network(shape):
    size = sum(map(math.prod, shape.shapes().values()))
    return Network(shape, np.random.default_rng(0).normal(0, 0.6, size).astype(np.float32))


def by_the_equations(shape, flat, inputs, state=None):
    pieces = np.split(flat, np.cumsum([math.prod(s) for s in shape.shapes().values()]))
    w = {name: p.reshape(s) for (name, s), p in zip(shape.shapes().items(), pieces, strict=False)}
    state = list(state or [(np.zeros(n), np.zeros(n)) for n in shape.units])
    logits = []
    for x in inputs:
        for k, units in enumerate(shape.units):
            c, s = state[k]
            project = w.get(f"projection{k}", np.eye(units))
            peep = w.get(f"peepholes{k}", np.zeros(3))
            i, new, f, o = np.split(x @ w[f"U{k}"] + s @ project @ w[f"W{k}"] + w[f"b{k}"], 4, -1)
            c = expit(f + peep[1] * c) * c + expit(i + peep[0] * c) * np.tanh(new)
            s = expit(o + peep[2] * c) * np.tanh(c)
            state[k], x = (c, s), s @ project
        logits.append(x @ w["V"] + w["b"])
    return np.array(logits), state


def data(steps=6):
    space = labdd.SequenceSpace("pauli", steps, mirror=False)
    rows = space.sample(5, np.random.default_rng(1))
    return Inputs(space).of(rows), rows.T


@pytest.mark.parametrize("shape", VARIANTS)
def test_the_cell(shape):
    model, (inputs, _) = network(shape), data()
    expected = by_the_equations(shape, model.weights, inputs)[0]
    first, state = model.logits(inputs[:2])
    assert np.concatenate([first, model.logits(inputs[2:], state)[0]]) == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("shape", VARIANTS)
def test_the_state_crosses_the_truncation_and_gradients_do_not(shape):
    shape = replace(shape, truncation=4)
    weights, (inputs, gates) = network(shape).weights, data()
    carried = by_the_equations(shape, weights, inputs[:4])[1]

    def loss(flat, state):
        early, own = by_the_equations(shape, flat, inputs[:4])
        logits = np.concatenate([early, by_the_equations(shape, flat, inputs[4:], state or own)[0]])
        return -np.take_along_axis(log_softmax(logits, -1), gates[..., None], -1).mean()

    def slope(state):
        steps = 1e-6 * np.eye(len(weights))[::5]
        return [(loss(weights + h, state) - loss(weights - h, state)) / 2e-6 for h in steps]

    value, gradient = _compiled(shape).gradient(weights, inputs, gates.astype(np.int32))
    assert float(value) == pytest.approx(loss(weights, None), rel=1e-5)
    assert gradient.numpy()[::5] == pytest.approx(slope(carried), abs=2e-6)
    assert gradient.numpy()[::5] != pytest.approx(slope(None), abs=1e-4)


def test_adam_agrees_with_tensorflows():
    import tensorflow as tf

    model, (inputs, gates), adam = network(VARIANTS[0]), data(), Adam(0.1, 0.7, 0.9, 1e-12)
    weights = tf.Variable(model.weights)
    peer = tf.keras.optimizers.Adam(*adam)
    for _ in range(3):
        gradient = _compiled(VARIANTS[0]).gradient(weights, inputs, gates.astype(np.int32))[1]
        peer.apply_gradients([(gradient, weights)])
    model.train(iter([(inputs, gates)] * 3), adam)
    assert model.weights == pytest.approx(weights.numpy(), abs=1e-3)


@pytest.mark.parametrize("draws", [1, 4], ids=["fused", "stepwise"])
def test_samples_follow_the_models_probabilities(draws):
    model, inputs = network(VARIANTS[2]), Inputs(labdd.SequenceSpace("pauli", 3, mirror=False))
    every = np.indices((4, 4, 4)).reshape(3, -1).T
    logits = by_the_equations(model.architecture, model.weights, inputs.of(every))[0]
    chances = np.take_along_axis(softmax(logits, -1), every.T[..., None], -1).prod(axis=0)[:, 0]
    rng = np.random.default_rng(0)
    samples = np.concatenate([model.sample(20_000 // draws, inputs, rng) for _ in range(draws)])
    counts = np.bincount(samples @ np.array([16, 4, 1]), minlength=64)
    assert np.abs((counts - 20_000 * chances) / np.sqrt(20_000 * chances + 1)).max() < 4
