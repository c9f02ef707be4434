"""Chains in which known edges change."""

import numpy as np
from scipy import signal

from gpu_cig.experiments import simulate

D = 40
CHANGED = [(node, node + 1) for node in range(2, D - 1, 5)]
_IS_CHANGED = np.arange(D - 1) % 5 == 2


def draw(random, weights, rows):
    """Samples whose partial correlations along the chain are these `weights`."""
    precision = np.eye(len(weights) + 1) - np.diag(weights, 1) - np.diag(weights, -1)
    return random.normal(size=(rows, len(precision))) @ np.linalg.cholesky(np.linalg.inv(precision)).T


def falling(seed, fall):
    """1800 samples, AR(1) at 0.5. Halfway, eight edges fall from 0.3."""
    random = np.random.default_rng(seed)
    halves = [draw(random, 0.3 - drop * _IS_CHANGED, 900) for drop in (0, fall)]
    return signal.lfilter([1], [1, -0.5], np.concatenate(halves), axis=0)


def people(seed, fall, spread=0.07, same_people=False):
    """Two groups of 12, with edges of 0.27 that vary between people. Eight are lower in the second group."""
    random = np.random.default_rng(seed)
    own = (0.27 + spread * random.normal(size=(24, D - 1))).clip(0.05, 0.48)
    own = np.tile(own[:12], (2, 1)) if same_people else own
    return [
        draw(random, weights - fall * _IS_CHANGED * (person >= 12), 400) for person, weights in enumerate(own)
    ]


def regimes(seed):
    """The data, the rows at which its regimes end, and its edges."""
    truth, lengths = (
        simulate(d=D, n_blocks=5, length=400, seed=seed),
        np.random.default_rng(seed).permutation([60, 90, 140, 230, 400]),
    )
    parts = [block[:length] for block, length in zip(truth.blocks, lengths, strict=True)]
    return np.concatenate(parts), np.cumsum(lengths)[:-1], truth.edges


def pairs(table):
    return [(int(source), int(target)) for source, target in zip(table.source, table.target, strict=True)]
