"""The prior on the graph's shape: every node's degree comes from one distribution, which is learnt too.

Where some nodes are hubs, a node with many edges then gains another easily. Where no node has more than three,
a fourth needs strong evidence. Each node tells each of its pairs the odds that its other pairs imply, which is
belief propagation.
"""

import numpy as np
from scipy import special

from gpu_cig.growth.lists import places_at_ends

# A node's most doubtful pairs are summed over exactly. Its others count by their expected number.
_DOUBTFUL = 6
_STATES = (np.arange(2**_DOUBTFUL)[:, None] >> np.arange(_DOUBTFUL) & 1).astype(float)
_COUNTS = _STATES.sum(axis=1).astype(int)
_BY_COUNT = np.eye(_DOUBTFUL + 1)[_COUNTS]
_SMOOTHING = 0.1  # a degree of 20 is as good a sign of 18 or 22
_SURE = 40.0  # log odds


class Degrees:
    def __init__(self, searched: np.ndarray) -> None:
        self.searched, self.d = searched, len(searched)
        self.seen: np.ndarray | None = None  # how many nodes are expected to have each degree

    def attend(self, pairs: np.ndarray, log_odds: np.ndarray) -> None:
        """Pick each node's most doubtful pairs."""
        places = places_at_ends(pairs, np.abs(log_odds))
        self._pairs, self._doubtful = pairs, places < _DOUBTFUL
        self._slots = pairs[self._doubtful], places[self._doubtful]

    def messages(self, log_odds: np.ndarray, last: np.ndarray, density: float) -> np.ndarray:
        """(P, 2): what each end adds to a pair's log odds, given those odds with the `last` messages in them."""
        pairs, doubtful, d = self._pairs, self._doubtful, self.d
        beliefs = special.expit(log_odds)[:, None]
        settled = np.rint(np.bincount(pairs.ravel(), (beliefs * ~doubtful).ravel(), d)).astype(int)
        odds = np.full((d, _DOUBTFUL), -10 * _SURE)
        odds[self._slots] = (log_odds[:, None] - last)[doubtful].clip(-_SURE, _SURE)
        degrees = settled[:, None] + np.arange(_DOUBTFUL + 1)
        tilts = self._log_tilts(int(degrees.max()) + 2, density)
        logs = odds @ _STATES.T + tilts[degrees][:, _COUNTS]
        states = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(min=-600))
        states /= states.sum(axis=1, keepdims=True)
        by_count = states @ _BY_COUNT
        self.seen = np.bincount(degrees[self.searched].ravel(), by_count[self.searched].ravel())
        steps = np.exp(np.diff(tilts))
        one_more = np.log((by_count * steps[degrees]).sum(axis=1))
        one_fewer = np.log((by_count / steps[np.maximum(degrees - 1, 0)]).sum(axis=1))
        messages = np.where(log_odds[:, None] > 0, -one_fewer[pairs], one_more[pairs])
        messages[doubtful] = (np.log(states @ _STATES) - np.log(states @ (1 - _STATES)) - odds)[self._slots]
        return messages * self.searched[pairs]

    def _log_tilts(self, count: int, density: float) -> np.ndarray:
        """For each degree: its probability, over what it would be if pairs were edges independently."""
        if self.seen is None:
            return np.zeros(count)
        degrees, found = np.arange(count).clip(max=self.d - 1), np.flatnonzero(self.seen > 1e-6)[:, None]
        kernels = np.exp(-0.5 * ((np.arange(count) - found) / (_SMOOTHING * found + 1e-3)) ** 2)
        # One node's worth of a heavy tail keeps every degree possible.
        counts = self.seen[found[:, 0]] @ (kernels / np.maximum(kernels.sum(axis=1, keepdims=True), 1e-9))
        counts += 1 / ((degrees + 1) * (degrees + 2))
        ways = -special.gammaln(degrees + 1) - special.gammaln(self.d - degrees)
        return np.log(counts) - ways - degrees * special.logit(density)
