"""What the data says of a pair: one z-score for each block, from the views of both its ends."""

from typing import NamedTuple, Self

import numpy as np

_LEAST_FREEDOM = 0.75
_LEAST_WEIGHT = 0.01  # so that two views which are the same are averaged


class Evidence(NamedTuple):
    """The blocks' sum of squares in two parts. With no edge, each is χ²."""

    steady: np.ndarray  # (P,): what the blocks agree on, with the freedom of one block
    changing: np.ndarray  # (P,): the rest, with the freedom of the others
    blocks: np.ndarray  # (P,): how many blocks count

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(part[rows] for part in self))


def weigh(
    partials: np.ndarray, variances: np.ndarray, freedom: np.ndarray, lumpiness: np.ndarray
) -> Evidence:
    """From each end's `partials` (P, 2, B), their degrees of `freedom`, and the `variances` (P, 2, B, 2).

    An end's view is conditioned on its own neighbours. The last axis of `variances` holds what those leave of
    the end itself and of its partner. A view without freedom is left out. `lumpiness` (P,) is the skewness
    of the pair's products.
    """
    freedom = freedom * (freedom >= _LEAST_FREEDOM)
    roots = likelihood_roots(partials, freedom)
    if (lumpy := lumpiness > 0).any():
        roots[lumpy] = _poisson_roots(partials[lumpy], freedom[lumpy], lumpiness[lumpy, None, None])
    z = _combine(roots, variances, freedom > 0)
    samples = np.maximum(freedom[:, 0], freedom[:, 1])
    steady = np.abs((np.sqrt(samples) * z).sum(axis=1)) ** 2 / np.maximum(samples.sum(axis=1), 1e-300)
    return Evidence(steady, np.maximum(0, (np.abs(z) ** 2).sum(axis=1) - steady), (samples > 0).sum(axis=1))


def likelihood_roots(partials: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Signed roots of the likelihood ratio, with Bartlett's correction. Each real part is standard normal."""
    weights = 2 * freedom if np.iscomplexobj(partials) else np.maximum(0, freedom - 0.5)
    squares = np.clip(np.abs(partials) ** 2, 1e-300, 1 - 1e-15)
    return partials * np.sqrt(-weights * np.log1p(-squares) / squares)


def _poisson_roots(partials: np.ndarray, freedom: np.ndarray, lumpiness: np.ndarray) -> np.ndarray:
    """Where both columns consist of rare events, their correlation counts a few coincidences. Its tail is then
    that of a Poisson count with the same skewness, and far longer than the normal one."""
    excess = np.maximum(np.abs(partials) * lumpiness, 1e-6)  # coincidences over those expected
    return partials * np.sqrt(2 * freedom * ((1 + excess) * np.log1p(excess) - excess)) / excess


def _combine(roots: np.ndarray, variances: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The two views (P, 2, B), weighted by generalised least squares.

    Let a be the partner's variance given its own neighbours, over that given this end's. An edge shifts this
    end's z in proportion to 1/√a, and the two z have the correlation √(a·a′). So a leaf's view of its hub
    counts for much, and the hub's view of the leaf for little.
    """
    floored = np.maximum(variances, 1e-300)
    a = np.clip(floored[:, ::-1, :, 0] / floored[..., 1], 1e-12, 1)
    first, second = (usable * (1 - a + _LEAST_WEIGHT) / np.sqrt(a)).transpose(1, 0, 2)
    # That correlation needs complete neighbourhoods. Weak edges that were missed leak into both views, most
    # where a is small, so it is taken halfway to 1.
    correlation = (1 + np.sqrt(a[:, 0] * a[:, 1])) / 2
    spread = np.sqrt(first**2 + second**2 + 2 * correlation * first * second)
    return (first * roots[:, 0] + second * roots[:, 1]) / np.maximum(spread, 1e-300)
