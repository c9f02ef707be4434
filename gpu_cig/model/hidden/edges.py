"""The edges of a sketch: those whose evidence passes a bar that falls from round to round."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import isqrt
from statistics import median
from typing import Self

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpu_cig.growth.lists import as_pairs, places_at_ends
from gpu_cig.model.hidden.groups import Groups
from gpu_cig.model.hidden.regressions import NodeFits
from gpu_cig.search.combinations import pieces
from gpu_cig.signals.workspace import narrowed, square_in_place

_FALSE_EDGES = 0.03  # for each node
_KEPT_FROM = 0.8  # of the evidence that an edge needs to enter
_FALL = 1.8
_TILE_COLUMNS, _STEP_BYTES = 96, 2**26
_SAMPLES_FOR_A_NEIGHBOUR, _MOST_NEIGHBOURS, _MOST_NOMINEES = 4, 128, 8


@dataclass(frozen=True)
class Edges:
    groups: Groups
    pairs: np.ndarray  # (E, 2), i < j
    bar: float  # in units of the evidence that pays an edge's price
    rounds: int = 0

    @classmethod
    def none(cls, groups: Groups) -> Self:
        return cls(groups, np.zeros((0, 2), dtype=np.int64), np.inf)

    @property
    def price(self) -> float:
        """Of an edge or a loading, in log likelihood."""
        return _needed(self.groups.parts, self.groups.d) / 2

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.bincount(self.pairs.ravel(), minlength=self.groups.d)

    def spare(self, causes: int) -> np.ndarray:
        """(G, d): the samples that each node's regression leaves."""
        return np.maximum(self.groups.freedom[:, None] - self.degrees - causes, 1)

    def moved(self, fits: NodeFits, residuals: Tensor, causes: int, memory_bytes: int) -> Self:
        """Moves at one node change each other's evidence, so a node makes only its clearest few."""
        d, degrees = self.groups.d, self.degrees
        spare, freedom = self.spare(causes), self.groups.freedom
        roots, at_ends, shares = (
            torch.from_numpy(np.sqrt(each).astype(np.float32)).to(residuals.device)
            for each in (spare, spare[:, self.pairs.T], freedom / freedom.sum())
        )
        outsiders, evidence = self._outsiders(fits, _scaled(residuals, roots.sqrt()), shares, memory_bytes)
        bar = max(1.0, (self.bar if len(self.pairs) else evidence.max(initial=0)) / _FALL)
        own = self._evidence(fits.partials * at_ends, shares).mean(dim=0).cpu().numpy()
        weak = np.flatnonzero(own < _KEPT_FROM * bar)
        places, is_kept = places_at_ends(self.pairs[weak], own[weak]), np.ones(len(own), dtype=bool)
        is_kept[weak] = (places > degrees[self.pairs[weak]] // 3).any(axis=1)
        room = min(_MOST_NEIGHBOURS, int(median(freedom.tolist())) // _SAMPLES_FOR_A_NEIGHBOUR - causes)
        quotas = np.minimum(2 + degrees, room - degrees)
        added = outsiders[
            (places_at_ends(outsiders, -evidence) < quotas[outsiders]).all(axis=1) & (evidence > bar)
        ]
        keys = np.sort(np.concatenate([self.pairs[is_kept], added]) @ [d, 1])
        pairs = keys[:, None] // [d, 1] % d
        return replace(self, pairs=pairs, bar=bar, rounds=self.rounds + 1)

    def _evidence(self, scores: Tensor, shares: Tensor) -> Tensor:
        """The larger of the steady and the whole χ², each over what it needs. It overwrites the z-scores (G, n, m)."""
        parts, count = self.groups.parts, len(scores)
        if count == 1:
            return square_in_place(scores[0]).mul_(parts / 2 / self.price)
        steady = square_in_place(shares.to(scores.dtype)[None] @ scores.flatten(1)).view(scores.shape[1:])
        needed = _needed(parts * count, self.groups.d) / parts - count
        whole = square_in_place(scores).sum(dim=0).sub_(count).div_(needed)
        return torch.maximum(steady.mul_(parts / 2 / self.price), whole)

    def _outsiders(
        self, fits: NodeFits, residuals: Tensor, shares: Tensor, memory_bytes: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs whose residuals are clearly correlated, from each node's best few, and their evidence."""
        d, entries = self.groups.d, min(memory_bytes, _STEP_BYTES) // (4 * residuals[:, 0, 0].nbytes)
        if d * d <= entries:
            evidence = self._all_evidence(residuals, shares)
            evidence.view(-1).index_fill_(0, fits.places[0] * d + fits.places[1], 0)
            leaders = tuple(evidence.topk(min(d, _MOST_NOMINEES), sorted=False))
        else:
            leaders = self._leaders_by_tiles(fits, residuals, shares, isqrt(entries))
        values, others = (each.cpu().numpy() for each in leaders)
        pairs = np.sort(as_pairs(np.arange(d), np.where(values > 1, others, -1)), axis=1)
        first = np.unique(pairs @ [d, 1], return_index=True)[1]
        return pairs[first], values[values > 1][first]

    def _leaders_by_tiles(
        self, fits: NodeFits, residuals: Tensor, shares: Tensor, side: int
    ) -> tuple[Tensor, Tensor]:
        """The evidence and the partners (d, m). A tile serves both its rows and its columns."""
        d, count = self.groups.d, min(self.groups.d, _MOST_NOMINEES)
        values, others = shares.new_zeros(d, count), fits.places.new_zeros(d, count)

        def offer(tile: Tensor, rows: slice, columns: slice) -> None:
            best, places = torch.cat([values[rows], tile], dim=1).topk(count, sorted=False)
            kept = others[rows].gather(1, places.clamp(max=count - 1))
            values[rows], others[rows] = (
                best,
                torch.where(places < count, kept, places - count + columns.start),
            )

        parts = [slice(part.start, part.stop) for part in pieces(range(d), side)]
        for rows, columns in combinations_with_replacement(parts, 2):
            tile = self._evidence(residuals[:, rows] @ residuals[:, columns].mH, shares)
            own, held = fits.places[:, fits.starts[rows.start] : fits.starts[rows.stop]]
            # A neighbour outside the tile lands on its rim, and leaves that as it is.
            inside = held.clamp(columns.start, columns.stop - 1)
            places = (own - rows.start) * tile.shape[1] + inside - columns.start
            tile.view(-1).scatter_reduce_(
                0, places, torch.where(inside == held, 0.0, torch.inf).to(tile), "amin"
            )
            offer(tile, rows, columns)
            if rows != columns:
                offer(tile.T, columns, rows)
        return values, others

    def _all_evidence(self, residuals: Tensor, shares: Tensor) -> Tensor:
        d = self.groups.d
        if d <= _TILE_COLUMNS:
            return self._evidence(residuals @ residuals.mH, shares)
        evidence = shares.new_empty(d, d)
        for part in pieces(range(d), _TILE_COLUMNS):
            start, stop = part.start, part.stop
            tile = self._evidence(residuals[:, start:stop] @ residuals[:, start:].mH, shares)
            evidence[start:stop, start:], evidence[stop:, start:stop] = tile, tile[:, len(part) :].T
        return evidence


@cache
def _needed(freedom: int, d: int) -> float:
    """The χ² that few false edges reach."""
    return float(special.chdtri(freedom, _FALSE_EDGES / d))


def _scaled(residuals: Tensor, lengths: Tensor) -> Tensor:
    """In single precision, with these `lengths` (G, d)."""
    factors = lengths / torch.linalg.vector_norm(residuals, dim=2).clamp(min=1e-6)
    return narrowed(residuals * factors[..., None])
