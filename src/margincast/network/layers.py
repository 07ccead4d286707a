"""A fully connected network's values and derivatives. Needs NumPy alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, namespace

ACTIVATIONS = ("silu", "relu")
_BATCH = 512  # states at a time, so that each layer stays in the cache


class Layer(NamedTuple):
    weights: Array  # [input, unit]
    bias: Array  # [unit]


def _gate(signal: Array, activation: str) -> Array:
    """Either activation is the signal times a gate. SiLU's gate is the logistic function."""
    if activation == "relu":
        return signal > 0
    return 0.5 + 0.5 * namespace(signal).tanh(0.5 * signal)


def features(hidden: Sequence[Layer], points: Array, activation: str) -> Array:
    """[..., unit] of the last of these layers, from points [..., input]."""
    for weights, bias in hidden:
        signal = points @ weights + bias
        points = signal * _gate(signal, activation)
    return points


class Network(NamedTuple):
    """From a point of the unit cube to DIM by date. Margin is never negative, so nor is DIM."""

    layers: tuple[Layer, ...]
    activation: str

    def __call__(self, points: Array) -> Array:
        *hidden, last = self.layers
        dim = np.empty((len(points), len(last.bias)))
        for first in range(0, len(points), _BATCH):
            rows = slice(first, first + _BATCH)
            out = np.matmul(
                features(hidden, points[rows], self.activation), last.weights, dim[rows]
            )
            out += last.bias
            np.maximum(out, 0.0, out=out)
        return dim

    def derivatives(self, points: Array) -> Array:
        """[state, input, date], by the chain rule."""
        *hidden, last = self.layers
        slopes = np.eye(points.shape[1])
        for weights, bias in hidden:
            signal = points @ weights + bias
            gate = _gate(signal, self.activation) * 1.0
            # ReLU's gate is 0 or 1, so for it the second term vanishes.
            slopes = (slopes @ weights) * (gate + signal * gate * (1 - gate))[:, None]
            points = signal * gate
        return (slopes @ last.weights) * (points @ last.weights + last.bias > 0)[:, None]
