"""Adding and dropping neighbours among the candidates, until the odds ask for no more."""

import numpy as np
import torch

from gpu_cig.growth.candidates import Candidates
from gpu_cig.growth.evidence import Evidence
from gpu_cig.growth.kinds import Kinds
from gpu_cig.growth.known import Known, among
from gpu_cig.growth.lists import extended, places_at_ends
from gpu_cig.growth.posterior import Posterior
from gpu_cig.io.storage.archive import Arrays
from gpu_cig.signals.cutting.blocks import Blocks

# A neighbour costs a sample in every block, and so this many units of log odds over the block length.
_PRICE = 40.0
_SAMPLES_FOR_A_VARIABLE = 8
_HYSTERESIS = 1.0  # in log odds
_MOST_ENTRIES = 2  # for a pair, so that rivals cannot take turns for ever
_MOST_TAKINGS = 4  # the same for the last place of a node that is full
_SPARE_SAMPLES = 3


def room_in(blocks: Blocks) -> int:
    """The most neighbours that the block of the median sample can be conditioned on."""
    ordered = np.sort(blocks.freedom)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]) - _SPARE_SAMPLES


def _conditioning_threshold(blocks: Blocks) -> float:
    """The log odds from which a pair is conditioned on, which is not yet to call it an edge.

    Short blocks raise it. Where samples are plentiful it falls below 0: a needless neighbour then costs next to
    nothing, while a weak one that is left out makes other pairs look like edges.
    """
    plenty = blocks.freedom.sum() / (_SAMPLES_FOR_A_VARIABLE * blocks.d)
    return float(_PRICE / blocks.freedom.mean() - np.log(max(1, plenty)))


class Neighborhoods:
    """A pair is in or out for both ends. Each end that has room holds it, and is conditioned on it."""

    def __init__(
        self,
        candidates: Candidates,
        blocks: Blocks,
        searched: np.ndarray,
        known: Known,
        most: int,
        device: torch.device,
    ) -> None:
        self.candidates, self._searched, self._most = candidates, searched, most
        self._known = known
        self._inside = candidates.held[:, 0] | candidates.held[:, 1]
        self._entries = self._inside.astype(int)
        self._takings = candidates.held.astype(int)
        self._threshold = _conditioning_threshold(blocks)
        self.posterior = Posterior(
            Kinds(len(blocks.lengths), blocks.parts), searched, int(self._inside.sum()), device
        )

    def step(self, evidence: Evidence, memory_bytes: int) -> np.ndarray | None:
        """One round. Tells which ends are to hold each pair now, or None if nothing has moved."""
        candidates, pairs = self.candidates, self.candidates.pairs
        self.posterior.update(pairs, evidence, memory_bytes)
        margins = self.posterior.log_odds - self._threshold
        required = among(pairs, self._known.required)
        margins[required], margins[among(pairs, self._known.forbidden)] = np.inf, -np.inf
        self._inside, self._entries = inside, entries = [
            extended(each, len(pairs)) for each in (self._inside, self._entries)
        ]
        # Moves at one node change each other's evidence, so a node makes only its clearest few.
        degrees = np.bincount(pairs.compress(inside, axis=0).ravel(), minlength=len(self._searched))
        drops = _clearest(pairs, inside & (margins < -_HYSTERESIS), margins, 1 + degrees // 8)
        adds = _clearest(
            pairs, ~inside & (margins > 0) & (entries < _MOST_ENTRIES), -margins, 1 + degrees // 2
        )
        inside[drops], inside[adds] = False, True
        entries[adds] += 1
        self._takings, rows = extended(self._takings, len(pairs)), np.flatnonzero(inside)
        ends, before, takings = (each.take(rows, axis=0) for each in (pairs, candidates.held, self._takings))
        holds = self._searched[ends] & (before | (takings < _MOST_TAKINGS))
        if np.bincount(ends.ravel()).max(initial=0) > self._most:
            settled = (before & (self.posterior.log_odds[rows] > 0)[:, None]) | required[rows, None]
            holds &= places_at_ends(ends, -margins[rows], settled) < self._most
        held = np.zeros_like(candidates.held)
        held[rows] = holds
        self._takings += held & ~candidates.held
        return held if len(drops) or len(adds) or (held != candidates.held).any() else None

    def state(self) -> Arrays:
        return {
            "inside": self._inside,
            "entries": self._entries,
            "takings": self._takings,
            **self.posterior.state(),
        }

    def restore(self, state: Arrays) -> None:
        self._inside, self._entries, self._takings = state["inside"], state["entries"], state["takings"]
        self.posterior.restore(state)


def _clearest(
    pairs: np.ndarray, wanted: np.ndarray, priorities: np.ndarray, quotas: np.ndarray
) -> np.ndarray:
    """The rows among the `wanted` that are within the quota at both ends."""
    rows = np.flatnonzero(wanted)
    return rows[(places_at_ends(pairs[rows], priorities[rows]) < quotas[pairs[rows]]).all(axis=1)]
