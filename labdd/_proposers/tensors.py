"""The LSTM's arithmetic. This is the only module that imports TensorFlow."""

from __future__ import annotations

import math
import os
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from labdd._proposers.architecture import Architecture

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
import tensorflow as tf


def on_the_processor() -> Any:
    """The networks are small, and a processor's results repeat exactly."""
    return tf.device("CPU")


class Compiled(NamedTuple):
    forward: Any
    gradient: Any
    draw: Any


@lru_cache(maxsize=8)
def compiled(architecture: Architecture) -> Compiled:
    weights = tf.TensorSpec([sum(map(math.prod, architecture.shapes().values()))])
    inputs = tf.TensorSpec([None, None, architecture.inputs])
    state = [tf.TensorSpec([2, None, units]) for units in architecture.units]
    forward = tf.function(
        lambda w, x, s: _forward(architecture, w, x, s),
        input_signature=[weights, inputs, state],
        autograph=False,
    )
    by_length = lru_cache(
        lambda steps: tf.function(
            lambda w, x, y: _gradient(architecture, steps, w, x, y),
            input_signature=[weights, inputs, tf.TensorSpec([None, None], tf.int32)],
            autograph=False,
        ).get_concrete_function()
    )
    return Compiled(
        forward.get_concrete_function(),
        lambda w, x, y: by_length(len(x))(w, x, y),
        tf.function(lambda w, u: _draw(architecture, w, u), autograph=False, jit_compile=True),
    )


def _named(architecture: Architecture, flat: Any) -> dict[str, Any]:
    shapes = architecture.shapes()
    pieces = tf.split(flat, [math.prod(shape) for shape in shapes.values()])
    return {name: tf.reshape(p, shapes[name]) for name, p in zip(shapes, pieces, strict=True)}


def _draw(architecture: Architecture, flat: Any, throws: Any) -> Any:
    """A gate for each uniform throw, (steps, sequences), from a model shown only its last gate."""
    w = {name: tf.transpose(part) for name, part in _named(architecture, flat).items()}
    joined = [tf.concat([w[f"U{k}"], w[f"W{k}"]], 1) for k in range(len(architecture.units))]
    steps, count = throws.shape

    def sigmoid(x: Any) -> Any:
        return 0.5 + 0.5 * tf.tanh(0.5 * x)

    def step(position: Any, signal: Any, state: Any, gates: Any) -> Any:
        carried = []
        for k, (cell, output) in enumerate(state):
            i, new, f, o = tf.split(
                joined[k] @ tf.concat([signal, output], 0) + w[f"b{k}"][:, None], 4
            )
            if (peep := w.get(f"peepholes{k}")) is not None:
                i, f = i + peep[:, :1] * cell, f + peep[:, 1:2] * cell
            cell = sigmoid(f) * cell + sigmoid(i) * tf.tanh(new)
            signal = sigmoid(o if peep is None else o + peep[:, 2:] * cell) * tf.tanh(cell)
            if architecture.projections[k]:
                signal = w[f"projection{k}"] @ signal
            carried.append((cell, signal))
        logits = w["V"] @ signal + w["b"][:, None]
        edges = running @ tf.exp(logits - tf.reduce_max(logits, 0))
        gate = tf.reduce_sum(tf.cast(edges[:-1] <= throws[position] * edges[-1], tf.int32), 0)
        signal = tf.one_hot(gate, architecture.gates, axis=0)
        return position + 1, signal, carried, gates.write(position, gate)

    running = np.tri(architecture.gates, dtype=np.float32)
    widths = zip(architecture.units, architecture.projections, strict=True)
    state = [(tf.zeros((n, count)), tf.zeros((projection or n, count))) for n, projection in widths]
    start = (0, tf.zeros((architecture.gates, count)), state, tf.TensorArray(tf.int32, steps))
    return tf.while_loop(lambda position, *_: position < steps, step, start)[-1].stack()


def _forward(architecture: Architecture, flat: Any, signal: Any, state: Any) -> tuple[Any, Any]:
    w = _named(architecture, flat)
    carried = []
    for k, units in enumerate(architecture.units):
        projection = w.get(f"projection{k}")
        # The fused kernel has no projection, but r = s·P through W is s through P·W.
        recurrent = w[f"W{k}"] if projection is None else projection @ w[f"W{k}"]
        peep_i, peep_f, peep_o = tf.unstack(w.get(f"peepholes{k}", tf.zeros((3, units))))
        # Not BlockLSTMV2: TensorFlow registers this op's gradient for it, in the wrong gate order.
        out = tf.raw_ops.BlockLSTM(
            seq_len_max=tf.shape(signal, tf.int64)[0],
            x=signal,
            cs_prev=state[k][0],
            h_prev=state[k][1],
            w=tf.concat([w[f"U{k}"], recurrent], 0),
            wci=peep_i,
            wcf=peep_f,
            wco=peep_o,
            b=w[f"b{k}"],
            use_peephole=architecture.peepholes,
            forget_bias=0.0,
            cell_clip=-1.0,
        )
        carried.append(tf.stack([out.cs[-1], out.h[-1]]))
        signal = out.h if projection is None else tf.tensordot(out.h, projection, 1)
    return tf.tensordot(signal, w["V"], 1) + w["b"], carried


def _gradient(architecture: Architecture, steps: int, flat: Any, inputs: Any, gates: Any) -> Any:
    """The state crosses from one window of `truncation` steps to the next; gradients do not."""
    state = [tf.zeros((2, tf.shape(inputs)[1], units)) for units in architecture.units]
    with tf.GradientTape() as tape:
        tape.watch(flat)
        windows = []
        for start in range(0, steps, architecture.truncation):
            window = inputs[start : start + architecture.truncation]
            logits, state = _forward(architecture, flat, window, state)
            state = [tf.stop_gradient(part) for part in state]
            windows.append(logits)
        loss = tf.reduce_mean(
            tf.nn.sparse_softmax_cross_entropy_with_logits(gates, tf.concat(windows, 0))
        )
    return loss, tape.gradient(loss, flat)
