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


def _series(degree: int) -> tuple[float, ...]:
    """log(1 + x) / x on [-1/4, 1/2], highest power first."""
    fit = np.polynomial.Chebyshev.interpolate(lambda x: np.log1p(x) / x, degree, (-0.25, 0.5))
    return tuple(fit.convert(kind=np.polynomial.Polynomial).coef[::-1])


# The logarithm's error is below 1e-7 with the first, and below _ROUGH_ERROR with the second.
_LOG_SERIES, _ROUGH_SERIES, _ROUGH_ERROR = _series(7), _series(3), 3e-4


@inlined
def _log(x: Any, series: tuple[float, ...], shift: float) -> Any:
    offset = v.mantissa(x) - 1.0
    ratio = offset * series[0] + series[1]
    for power in range(2, len(series)):
        ratio = ratio * offset + series[power]
    return v.where(v.at_least(x, _UNDERFLOW), ratio * offset + (v.exponent(x) * math.log(2) - shift), -1e30)


@inlined
def log(x: Any) -> Any:
    """Of float32 lanes. Far below any true value where x has underflowed."""
    return _log(x, _LOG_SERIES, 0.0)


@inlined
def log_at_least(x: Any) -> Any:
    """Quicker, and a little too low."""
    return _log(x, _ROUGH_SERIES, _ROUGH_ERROR)


@inlined
def log_gain_needed(data: Inputs, parent: Parent, tile: int, keys: Any) -> Any:
    """How far a tile of targets are above their keys, given the parent. It errs on the low side."""
    current, best = v.repeat64(0.0), v.widen(log(v.narrow(keys)))
    for block in range(len(data.weights)):
        left = v.narrow(v.load(parent.residual, (len(parent.members), tile, block)))
        current = current + v.widen(log(v.maximum(left, VANISHING))) * data.weights[block]
    return (current - best) + (current + best - 1.0) * (8 * ROUNDING)
