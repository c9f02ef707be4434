"""Autoregressive filters as lattices, which need no special case for a start or a gap.

A filter is its reflection coefficients (order, d). NaN marks an unknown cell, and a row of it a break in time.
"""

import numpy as np
import torch
from torch import Tensor

from gpu_cig.signals.workspace import download

_SIGNIFICANT_ERRORS = 4
_LEAST_PRODUCTS = 30
_NEGLIGIBLE = 0.02
_CACHED_NUMBERS = 2**18  # a CPU takes all stages of the filter through so many at a time


def fit_reflections(scores: Tensor, most: int, least_products: int = _LEAST_PRODUCTS) -> np.ndarray:
    """Burg's method on (rows, d). At each order the columns share a coefficient as far as the data allows,
    since one filter for all leaves the graph exactly as it is."""
    forward, backward, found, order = scores, scores, [], 0
    runs = _runs_of_known(scores) if scores.isnan().any() else None
    products = _products_at_each_order(scores, runs, most)
    for stage in range(1, min(most, len(scores) - 1) + 1):
        forward, backward = forward[1:], backward[:-1]
        sums, differences = forward + backward, forward - backward
        together, apart = download(
            torch.stack([each.square_().nansum(dim=0) for each in (sums, differences)])
        )
        usable = (together + apart > 2e-20 * len(scores)) & (products[stage] >= least_products)
        if not usable.any():
            break
        own = ((together - apart) / np.maximum(together + apart, 1e-300)).clip(-1 + 1e-9, 1 - 1e-9)
        counts, common = products[stage, usable], np.median(own[usable])
        # Each column's departure, in standard errors, is shrunk to 0 if it is within the reach of noise.
        departures = np.zeros_like(own)
        departures[usable] = (
            (own[usable] - common) ** 2 * counts / (1 - np.minimum(own[usable] ** 2, common**2))
        )
        spread = departures[usable].mean()
        differ = spread > 1 + _SIGNIFICANT_ERRORS * np.sqrt(2 / usable.sum())
        trust = np.where(departures > (_SIGNIFICANT_ERRORS + 0.5) ** 2, 1, differ * (1 - 1 / max(1, spread)))
        found.append(reflections := common + usable * trust * (own - common))
        if trust.any() or abs(common) > max(
            _NEGLIGIBLE, _SIGNIFICANT_ERRORS / np.sqrt(counts.mean() * min(8, len(counts)))
        ):
            order = stage
        pulls = torch.from_numpy(-reflections).to(scores)
        forward, backward = (
            torch.addcmul(forward, pulls, backward, out=sums),
            torch.addcmul(backward, pulls, forward, out=differences),
        )
    return np.array(found[:order]).reshape(order, scores.shape[1])


def _runs_of_known(values: Tensor) -> Tensor:
    """For each cell of (..., rows, d): how many known cells end in it without a gap."""
    times = torch.arange(1, values.shape[-2] + 1, dtype=torch.int32, device=values.device)[:, None]
    return times - (values.isnan() * times).mT.contiguous().cummax(dim=-1).values.mT


def _products_at_each_order(scores: Tensor, runs: Tensor | None, most: int) -> np.ndarray:
    """(most + 1, d): the cells that have so many known ones before them."""
    if runs is None:
        return (len(scores) - np.arange(most + 1))[:, None].repeat(scores.shape[1], axis=1)
    counts = runs.new_zeros(most + 2, scores.shape[1])
    counts.scatter_add_(0, runs.clamp(max=most + 1).long(), runs.new_ones(()).expand_as(runs))
    return np.cumsum(download(counts)[:0:-1], axis=0)[::-1]


def with_noise_floor(reflections: np.ndarray, floor: float, most: int) -> np.ndarray:
    """The filter for the same signal plus white noise of `floor` times its variance. It leaves faint
    frequencies faint. Levinson's recursion runs backwards to the autocorrelation, and forwards again."""
    d = reflections.shape[1]
    acf, weights, left = np.ones((most + 1, d)), np.zeros((0, d)), np.ones(d)
    for lag in range(1, most + 1):
        reflection = reflections[lag - 1] if lag <= len(reflections) else np.zeros(d)
        acf[lag] = reflection * left + (weights * acf[lag - 1 : 0 : -1]).sum(axis=0)
        weights, left = (
            np.vstack([weights - reflection * weights[::-1], reflection]),
            left * (1 - reflection**2),
        )
    found, weights, left = np.zeros((most, d)), np.zeros((0, d)), np.full(d, 1 + floor)
    for lag in range(1, most + 1):
        found[lag - 1] = reflection = (acf[lag] - (weights * acf[lag - 1 : 0 : -1]).sum(axis=0)) / left
        weights, left = (
            np.vstack([weights - reflection * weights[::-1], reflection]),
            left * (1 - reflection**2),
        )
    return found[: np.flatnonzero(np.abs(found).max(axis=1) > _NEGLIGIBLE).max(initial=-1) + 1]


def innovations(values: Tensor, reflections: np.ndarray, has_gaps: bool = True) -> Tensor:
    """What is new in each row of (..., rows, d), given as many rows before it as are known, at the variance of the
    input."""
    order, step = (
        len(reflections),
        max(8 * len(reflections), _CACHED_NUMBERS // values[..., 0, :].numel(), 64),
    )
    if values.device.type != "cpu" or values.shape[-2] <= 2 * step:
        return _innovations(values, reflections, has_gaps)
    errors = torch.empty_like(values)
    for start in range(0, values.shape[-2], step):
        part = values[..., max(0, start - order) : start + step, :]
        found = _innovations(part, reflections, has_gaps and bool(part.sum().isnan()))
        errors[..., start : start + step, :] = found[..., min(start, order) :, :]
    return errors


def _innovations(values: Tensor, reflections: np.ndarray, has_gaps: bool) -> Tensor:
    rows, d = values.shape[-2:]
    reflections = reflections[: rows - 1]
    errors, backward, pulls = values.clone(), values, torch.from_numpy(-reflections).to(values)
    for stage, pull in enumerate(pulls, start=1):
        forward, before = errors[..., stage:, :], backward[..., :-1, :]
        if stage < len(pulls):
            backward = torch.addcmul(before, pull, forward)
        # Where the past runs out, an error stays that of the last order.
        forward.addcmul_(pull, before.nan_to_num() if has_gaps else before)
    variances = torch.from_numpy(np.cumprod(np.vstack([np.ones(d), 1 - reflections**2]), axis=0)).to(values)
    if not has_gaps:
        errors[..., : len(pulls), :] *= variances[:-1].rsqrt()
        errors[..., len(pulls) :, :] *= variances[-1].rsqrt()
        return errors
    orders = (_runs_of_known(values) - 1).clamp_(0, len(pulls)).long()
    reached = variances.gather(0, orders.reshape(-1, d)).view(values.shape)
    # After a gap in one column, its error also holds the steps that it missed, and is of no use beside the others.
    return errors.masked_fill_(reached > 1.3 * variances[orders.amax(dim=-1)], torch.nan).div_(
        reached.sqrt_()
    )
