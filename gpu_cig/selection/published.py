"""The published rule: each node takes the set that minimises V(r|T) + rho_min·|T|."""

import numpy as np

from gpu_cig.selection.arrays import Moments, Selection, SetTable

# Penalised scores this close, relative to the node's variance given the set, are a tie.
_TIE = 1e-10


def select(table: SetTable, moments: Moments, rho_min: float) -> Selection:
    sizes = _best_sizes(table, rho_min)
    chosen = np.zeros((len(moments.pairs), 2), dtype=bool)
    partials = np.zeros_like(moments.correlations)
    for size in range(1, table.s_max + 1):
        nodes = np.flatnonzero(sizes == size)
        ends = np.stack([nodes.repeat(size), table.sets[nodes, size, :size].ravel()], axis=1)
        flipped = ends[:, 0] > ends[:, 1]
        at = moments.positions(np.sort(ends, axis=1))
        chosen[at, flipped.astype(int)] = True
        seen = table.partials[nodes, table.places(size)].reshape(len(ends), partials.shape[1])
        np.add.at(partials, at, np.where(flipped[:, None], seen.conj(), seen))
    return Selection(chosen, partials / np.maximum(1, chosen.sum(axis=1, keepdims=True)))


def _best_sizes(table: SetTable, rho_min: float) -> np.ndarray:
    """Ties go to the smaller set. Working relative to each node's variance keeps any scale in range."""
    varying = np.isfinite(table.log_variances[:, 0])
    logs = np.where(varying[:, None], table.log_variances, 0)
    with np.errstate(divide="ignore"):
        penalty = np.exp(np.minimum(np.log(rho_min) - logs[:, :1], 1))
    scores = np.exp(logs - logs[:, :1]) + penalty * np.arange(table.s_max + 1)
    return np.argmax(scores <= scores.min(axis=1, keepdims=True) * (1 + _TIE), axis=1)
