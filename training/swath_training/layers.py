"""Layers that several methods share, each with its ONNX form."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from swath.covariance import deviations, moments
from swath_export.graph import Value

_MAX_CANCELLED = 2000  # in outputs of about 1, which then keep four digits

Layers = list[tuple[Tensor, Tensor]]  # each one's weight and bias


def assign(buffer: Tensor, values: Any) -> None:
    with torch.no_grad():
        buffer.copy_(torch.as_tensor(np.array(values)))


class Affine(nn.Module):
    """(x - mean) @ weight, or (x - mean) * weight for one weight a band if `outputs` is None."""

    mean: Tensor
    weight: Tensor

    def __init__(self, bands: int, outputs: int | None = None) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(bands))
        self.register_buffer("weight", torch.ones((bands, outputs) if outputs else bands))

    def set(self, mean: Any, weight: Any) -> None:
        assign(self.mean, mean)
        assign(self.weight, weight)

    def standardise(self, pixels: np.ndarray) -> None:
        self.set(*standardiser(pixels))

    def forward(self, x: Tensor) -> Tensor:
        return (
            (x - self.mean) @ self.weight
            if self.weight.ndim == 2
            else (x - self.mean) * self.weight
        )

    @property
    def narrows(self) -> bool:
        """Whether it leaves so few values that moving them costs less than moving the bands."""
        return self.weight.ndim == 2 and 2 * self.weight.shape[1] <= len(self.weight)

    def graph(self, x: Value) -> Value:
        centred = x - self.mean
        return centred @ self.weight if self.weight.ndim == 2 else centred * self.weight

    def planes(self, cube: Value) -> Value:
        """(lines, outputs, samples) from (lines, bands, samples)."""
        weight, g = self.weight.T.contiguous(), cube.graph
        # Subtracting the mean afterwards spares a pass over the bands, and may cancel digits.
        if (weight.abs() @ self.mean.abs()).max() > _MAX_CANCELLED:
            return g.op("MatMul", weight, cube - self.mean[:, None])
        return g.op("MatMul", weight, cube) - (weight.double() @ self.mean.double())[:, None]

    def image(self, cube: Value, margin: int) -> Value:
        """(1, outputs, lines, samples + 2 margin) from (lines, bands, samples); no-data is zero."""
        image = self.planes(cube).permute(1, 0, 2) * cube.graph.valid
        image = image.reshape(1, self.weight.shape[1], cube.size(0), cube.size(2))
        return image.pad(3, 4, margin, margin)


def standardiser(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the reciprocal deviation of each band."""
    mean, covariance = moments(pixels)
    return mean, 1 / deviations(covariance)


def bottleneck(hidden: Sequence[int], bands: int) -> list[int]:
    """The hidden sizes, shrunk in proportion where the narrowest would be no bottleneck."""
    shrink = min(1.0, 0.5 * bands / min(hidden))
    return [max(1, round(size * shrink)) for size in hidden]


class Stack(nn.Module):
    """Independent dense networks of one shape, trained as batched matrix products."""

    def __init__(self, members: int, sizes: Sequence[int], activation: str = "Relu") -> None:
        super().__init__()
        self.activation = activation
        self.weights = nn.ParameterList(
            torch.randn(members, inputs, outputs) * (2 / inputs) ** 0.5
            for inputs, outputs in pairwise(sizes)
        )
        self.biases = nn.ParameterList(torch.zeros(members, 1, size) for size in sizes[1:])

    def _activate(self, x: Tensor) -> Tensor:
        return x.relu_() if self.activation == "Relu" else nn.functional.softsign(x)

    def layers(self, x: Tensor) -> list[Tensor]:
        """Every layer's output, for (members, pixels, inputs)."""
        outputs = []
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = torch.baddbmm(bias, x, weight)
            x = x if index == len(self.weights) - 1 else self._activate(x)
            outputs.append(x)
        return outputs

    def forward(self, x: Tensor, member: int) -> Tensor:
        """One network on (pixels, inputs)."""
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = torch.addmm(bias[member], self._activate(x) if index else x, weight[member])
        return x

    def folded(self, member: int, source: Affine, target: Affine | None = None) -> Layers:
        """One network that takes `source`'s raw values, and gives `target`'s if there is one."""
        layers = [(w[member], b[member, 0]) for w, b in zip(self.weights, self.biases, strict=True)]
        weight = source.weight[:, None] * layers[0][0]
        layers[0] = weight, layers[0][1] - source.mean @ weight
        if target is not None:
            layers[-1] = layers[-1][0] / target.weight, layers[-1][1] / target.weight + target.mean
        return layers

    def graph(self, x: Value, layers: Layers) -> Value:
        for index, (weight, bias) in enumerate(layers):
            x = (x.op(self.activation) if index else x).dense(weight, bias)
        return x

    def residual_graph(self, x: Value, layers: Layers, target: Value) -> Value:
        """The output less `target`, which the last product subtracts in place of adding a bias.

        That bias comes from one more hidden unit, whose ReLU is always 1.
        """
        *early, (weight, bias), (last, last_bias) = layers
        widened = nn.functional.pad(weight, (0, 1)), nn.functional.pad(bias, (0, 1), value=1)
        hidden = self.graph(x, [*early, widened]).op("Relu")
        return hidden.dense(torch.vstack([last, last_bias]), target, beta=-1.0)

    def multiply_adds(self) -> int:
        """Of one member."""
        return sum(weight[0].numel() for weight in self.weights)
