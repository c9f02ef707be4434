"""Arrays that hold a list of its own length for each node, and lists of pairs of nodes."""

from math import comb

import numpy as np


class Lists:
    def __init__(self, owners: np.ndarray, values: np.ndarray, d: int) -> None:
        self.sizes = np.bincount(owners, minlength=d)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.values = np.append(values[_in_order(owners)], -1)

    def padded(self, nodes: np.ndarray) -> np.ndarray:
        """(n, longest): a row for each node, with -1 in empty places."""
        places = np.arange(self.sizes[nodes].max())
        return self.values[np.where(places < self.sizes[nodes, None], self.starts[nodes, None] + places, -1)]


def as_pairs(nodes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(n, 2): each node with each entry of its padded row."""
    at, places = np.nonzero(rows >= 0)
    return np.stack([nodes[at], rows[at, places]], axis=1)


def count_pairs(searched: np.ndarray) -> int:
    """The pairs that have a searched end."""
    return comb(len(searched), 2) - comb(int(np.count_nonzero(~searched)), 2)


def places_at_ends(pairs: np.ndarray, priorities: np.ndarray, first: np.ndarray | None = None) -> np.ndarray:
    """(P, 2): each pair's place among the pairs at each of its ends, from the lowest of `priorities` (P,).

    The ends marked in `first` (P, 2) go before all others.
    """
    ranked = _stable_order(priorities)
    groups = (2 * pairs + (0 if first is None else ~first)).take(ranked, axis=0)
    ends = _in_order(groups.ravel())
    order = 2 * ranked[ends >> 1] + (ends & 1)
    sizes = np.bincount(pairs.ravel())
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - (np.cumsum(sizes) - sizes).repeat(sizes)
    return places.reshape(pairs.shape)


def _in_order(nodes: np.ndarray) -> np.ndarray:
    """A stable order. numpy sorts narrow integers by their digits, in a fraction of the time."""
    return np.argsort(nodes.astype(np.min_scalar_type(nodes.max(initial=0))), kind="stable")


def _stable_order(values: np.ndarray) -> np.ndarray:
    """The unstable sort is several times as quick, and serves where nothing ties."""
    order = np.argsort(values)
    ordered = values[order]
    return order if (ordered[:-1] < ordered[1:]).all() else np.argsort(values, kind="stable")


def extended(array: np.ndarray, rows: int) -> np.ndarray:
    """With rows of zeros added, up to this many."""
    return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), array.dtype)])
