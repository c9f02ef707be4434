"""Order statistics along the last axis of a tensor, on its device. NaN is unknown, and sorts last."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.profiler import record_function


def ascending(values: Tensor) -> Tensor:
    if values.device.type != "cpu":
        return values.sort().values
    with record_function("cpu kernel"):  # numpy sorts in vectors, several times as fast
        return torch.from_numpy(np.sort(values.contiguous().numpy()))


def quantiles_of(values: Tensor, levels: Sequence[float]) -> Tensor:
    """(levels, ...): the nearest known value to each."""
    last = (values.shape[-1] - 1 - values.isnan().sum(dim=-1, keepdim=True)).clamp(min=0).double()
    places = torch.cat([last * level for level in levels], dim=-1).round().long()
    return ascending(values).gather(-1, places).movedim(-1, 0)


def medians_of(values: Tensor) -> Tensor:
    """Halfway between the two in the middle; NaN where nothing is known."""
    return middles_of(values).mean(dim=-1)


def middles_of(values: Tensor) -> Tensor:
    """(..., 2): the lower and the upper of those."""
    last = (values.shape[-1] - 1 - values.isnan().sum(dim=-1, keepdim=True)).clamp(min=0)
    return ascending(values).gather(-1, torch.cat([last // 2, (last + 1) // 2], dim=-1))


def normal_scores(values: Tensor) -> Tensor:
    """In float64. Ties get one score, and NaN stays."""
    values, length = values.double().contiguous(), values.shape[-1]
    if values.device.type == "cpu":
        with record_function("cpu kernel"):
            order = torch.from_numpy(np.argsort(values.numpy()))
    else:
        order = values.argsort()
    ordered = values.gather(-1, order)
    # Each run of ties gets a number, and then the rank of its middle.
    runs = torch.nn.functional.pad(ordered[..., 1:] != ordered[..., :-1], (1, 0)).cumsum(dim=-1)
    sizes = torch.zeros_like(values).scatter_add_(-1, runs, values.new_ones(()).expand_as(values))
    ranks = (sizes.cumsum(dim=-1) - (sizes - 1) / 2).gather(-1, runs)
    unknown = values.isnan()
    scores = torch.special.ndtri(ranks / (length + 1 - unknown.sum(dim=-1, keepdim=True)))
    return torch.empty_like(values).scatter_(-1, order, scores).masked_fill_(unknown, torch.nan)
