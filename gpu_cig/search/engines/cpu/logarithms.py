"""A float32 logarithm of lanes, and the gain that the likelihood criterion needs."""

import math
from typing import Any

import numpy as np

from gpu_cig.search.engines.bound import ROUNDING
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Inputs, Parent
from gpu_cig.search.engines.cpu.compiled import inlined
from gpu_cig.search.scoring import VANISHING

_UNDERFLOW = 1e-30
# log(1 + x) / x on [-1/4, 1/2], highest power first. The logarithm's error is below 1e-7.
_LOG_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(lambda x: np.log1p(x) / x, 7, (-0.25, 0.5))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@inlined
def log(x: Any) -> Any:
    """Of float32 lanes. Far below any true value where x has underflowed."""
    offset = v.mantissa(x) - 1.0
    series = offset * _LOG_SERIES[0] + _LOG_SERIES[1]
    for power in range(2, len(_LOG_SERIES)):
        series = series * offset + _LOG_SERIES[power]
    return v.where(v.at_least(x, _UNDERFLOW), series * offset + v.exponent(x) * math.log(2), -1e30)


@inlined
def log_gain_needed(data: Inputs, parent: Parent, tile: int, keys: Any) -> Any:
    """How far a tile of targets are above their keys, given the parent. It errs on the low side."""
    current, best = v.repeat64(0.0), v.widen(log(v.narrow(keys)))
    for block in range(len(data.weights)):
        left = v.narrow(v.load(parent.residual, (len(parent.members), tile, block)))
        current = current + v.widen(log(v.maximum(left, VANISHING))) * data.weights[block]
    return (current - best) + (current + best - 1.0) * (8 * ROUNDING)
