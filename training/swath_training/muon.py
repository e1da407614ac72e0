"""Muon: momentum whose every direction moves equally far (Jordan and others).

PyTorch's own takes no convolution kernels, and works in bfloat16, which most CPUs only emulate.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.8
_FLOOR = 1e-5  # weaker directions, as a share of the whole, are not blown up


class Muon(torch.optim.Optimizer):
    """For weights whose first axis is the outputs. `lr` is the spectral norm of a step."""

    def __init__(self, weights: Iterable[Tensor], lr: float) -> None:
        super().__init__(weights, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for weight in group["params"]:
            if weight not in self.state:
                self.state[weight] = torch.zeros_like(weight)
            momentum = self.state[weight].lerp_(weight.grad, 1 - _MOMENTUM)
            rows = _rows(momentum)
            gram = (rows @ rows.T).nan_to_num_()  # divergence is the caller's to report
            total = gram.trace() + 1e-30
            values, axes = torch.linalg.eigh(gram / total)
            whitening = axes * ((values.clamp(min=0) + _FLOOR) * total).rsqrt() @ axes.T
            _rows(weight).addmm_(whitening, rows, alpha=-group["lr"])


def _rows(weight: Tensor) -> Tensor:
    """A view as (outputs, inputs), in the order of its memory."""
    return (weight if weight.is_contiguous() else weight.movedim(1, -1)).view(len(weight), -1)
