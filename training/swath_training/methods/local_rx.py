"""Local RX: the Mahalanobis distance from the mean of a hollow window around the pixel.

The covariance is the scene's, frozen at fit time: one for each window would need a matrix
inversion for each pixel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from swath.covariance import moments, principal_axes, whitening
from swath.schema import Count, Range
from swath_export.graph import Graph, Value
from swath_export.network import Network
from swath_training.layers import Affine
from swath_training.method import Decision, Fitting, Method


@dataclass(frozen=True, kw_only=True)
class Settings(Decision):
    pixels: Count
    components: Count | None
    inner: Count
    outer: Annotated[int, Range(3, 255)]

    def __post_init__(self) -> None:
        if not (self.inner % 2 and self.outer % 2 and self.inner < self.outer):
            raise ValueError("inner and outer must be odd, and inner the smaller")


class LocalRx(Network):
    def __init__(self, bands: int, rank: int, inner: int, outer: int) -> None:
        super().__init__(bands=bands, rank=rank, inner=inner, outer=outer)
        self.white, self.rank = Affine(bands, rank), rank
        self.inner, self.outer, self.halo = inner, outer, outer // 2

    def forward(self, cubes: Sequence[Tensor], valid: Tensor) -> Tensor:
        def box(image: Tensor, size: int) -> Tensor:
            down = avg_pool2d(pad(image[None], (size // 2,) * 4), (size, 1), 1)
            return avg_pool2d(down, (1, size), 1)[0] * size**2

        def ring(image: Tensor) -> Tensor:
            return box(image, self.outer) - box(image, self.inner)

        white = self.white(cubes[0]).permute(2, 0, 1) * valid
        # Where the ring is empty its sum is zero, which is the scene's mean.
        return (white - ring(white) / ring(valid[None].float()).clamp(min=1)).square().sum(0)

    def graph(self, g: Graph, cubes: Sequence[Value]) -> Value:
        # The count of valid pixels rides along as one more channel.
        channels, halo = self.rank + 1, self.halo
        weight = pad(self.white.weight, (0, 1))
        white = (cubes[0] - self.white.mean) @ weight + torch.eye(channels)[-1]
        white = white * g.valid.reshape(0, 0, 1)
        white = g.window(white, halo, ("lines", "samples", channels))

        def box(size: int) -> Value:
            trim = halo - size // 2
            down = _running_sum(white.cut(0, trim, -trim), 0, size)
            return _running_sum(down.pad(1, 3, size // 2, size // 2), 1, size)

        ring = box(self.outer) - box(self.inner)
        mean = ring.cut(2, 0, -1) / ring.cut(2, self.rank).op("Max", 1.0)
        return (white.cut(0, halo, -halo).cut(2, 0, -1) - mean).reduce("SumSquare", 2)

    def multiply_adds(self) -> int:
        return self.white.weight.numel()


def _running_sum(value: Value, axis: int, size: int) -> Value:
    """Sums of `size` neighbours, by doubling: about 2 log2(size) additions each."""
    if size == 1:
        return value
    if size % 2:
        return _running_sum(value.cut(axis, 0, -1), axis, size - 1) + value.cut(axis, size - 1)
    half = _running_sum(value, axis, size // 2)
    return half.cut(axis, 0, -(size // 2)) + half.cut(axis, size // 2)


def fit(fitting: Fitting, settings: Settings) -> LocalRx:
    mean, covariance = moments(fitting.pixels(settings.pixels)[0])
    if settings.components is None:
        white = whitening(covariance)
    else:
        variances, axes = principal_axes(covariance)
        white = (axes / np.sqrt(variances))[:, : settings.components]
    network = LocalRx(len(mean), white.shape[1], settings.inner, settings.outer)
    network.white.set(mean, white)
    return network


METHOD = Method("anomaly", Settings, LocalRx, fit, squared=True)
