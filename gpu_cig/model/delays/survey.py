"""A first look at every pair and lag, in float32: whether there is a delay at all, and whether weights change.

A weight that changes its sign cancels over the whole recording. So the products are summed in tiles, at every
scale. The pairs that stand out then tell how long a weight lasts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpu_cig.model.delays.news import News
from gpu_cig.model.delays.products import LagProducts
from gpu_cig.model.delays.table import add_by_bin, large_empty
from gpu_cig.model.delays.timeline import Timeline
from gpu_cig.search.combinations import pieces
from gpu_cig.signals.workspace import download

SHORTEST_GROUP, _MERGED = 48, 3
_MOST_TILES, _MOST_TILE_SUMS = 24, 5 * 10**8
_MOST_LEADS, _MOST_PRODUCTS = 512, 2**24
_CHANGE_VARIANCES = np.array([0.003, 0.012, 0.05, 0.2])  # of a weight, in units of one sample's noise
_CLEAR_EVIDENCE = 10.0
_LARGE = 0.75  # a weight's variance over its squared mean; 1 for a link that is off half of the time


@dataclass(frozen=True)
class Survey:
    """Each target's clearest lead."""

    sources: np.ndarray  # (d,)
    lags: np.ndarray  # (d,)
    scores: np.ndarray  # (d,): about standard normal for any one pair with no link
    chances: np.ndarray  # (lags,): of as clear a lead as each lag's clearest anywhere, were there no link

    @classmethod
    def of(cls, news: News, timeline: Timeline, most: int) -> Self:
        n, d = len(news), news.d
        count = int(np.clip(min(n // SHORTEST_GROUP, _MOST_TILE_SUMS // (most * d * d)), 1, _MOST_TILES))
        merges, scales = _scales(count)
        merging = news.workspace.upload(merges)
        # Results that were kept piece by piece would lie between the large steps, and scatter the host's heap.
        peaks = merging.new_empty(len(scales), d, most)
        places = torch.empty_like(peaks, dtype=torch.int64)
        for targets, scores in _tile_scores(news, _windows(timeline.history, count, most), most):
            squares = _squares_by_scale(scores.flatten(1), merging, scales).view(-1, *scores.shape[1:])
            squares.diagonal(targets.start, 1, 3).zero_()
            peaks[:, targets], places[:, targets] = squares.max(dim=3)
        largest, which = download(peaks), download(places)
        normals, nodes = _as_normals(largest.astype(float), scales), np.arange(d)
        found, sources = (
            normals.max(axis=0).T,
            np.take_along_axis(which, normals.argmax(axis=0)[None], 0)[0].T,
        )
        lags, tests = found.argmax(axis=0), d * d * most * (1 + np.log(count) / np.log(_MERGED))
        chances = tests * special.ndtr(-found.max(axis=1))
        return cls(sources[lags, nodes], lags + 1, found[lags, nodes], chances)

    def change_evidence(
        self, news: News, timeline: Timeline, partitions: list[np.ndarray], most: int
    ) -> np.ndarray:
        """(2, partitions): the log Bayes factor against fixed weights, from all leads and from those that change by
        more than their mean. A partition is given as the first row of every group.

        The leads were picked among all pairs and lags, so each has a prior chance of one in that many.
        """
        targets = np.argsort(-self.scores)[: max(8, min(_MOST_LEADS, _MOST_PRODUCTS // len(news)))]
        cuts = np.unique(np.concatenate([*partitions, [0, len(news)]]))
        plain, squares, counts = self._running_sums(news, timeline, targets, cuts)
        means = plain[:, -1:] / len(news)
        sums, squares = plain - means * counts, (squares - 2 * means * plain + means**2 * counts).clip(min=0)
        steady = plain[:, -1] ** 2 / (squares[:, -1] + 1e-9)
        log_prior, evidence = -np.log(timeline.d * most), []
        for starts in partitions:
            ends = np.append(starts, len(news))
            at = np.searchsorted(cuts, ends)
            # Each group's noise is measured, so that a wild stretch cannot pass for a change.
            noise = np.maximum(np.diff(squares[:, at]), squares[:, -1:] * np.diff(ends) / ends[-1]) + 1e-9
            scatter = (np.diff(sums[:, at]) ** 2 / noise).sum(axis=1)
            signal = _CHANGE_VARIANCES[:, None] * ends[-1] / len(starts)
            factors = (scatter * signal / (1 + signal) - (len(starts) - 1) * np.log1p(signal)) / 2
            mixed = np.logaddexp.reduce(factors, axis=0) - np.log(len(factors))
            terms = np.logaddexp(0, mixed + log_prior)
            evidence.append([terms.sum(), terms[scatter - len(starts) > _LARGE * steady].sum()])
        return np.transpose(evidence) - _CLEAR_EVIDENCE

    def _running_sums(
        self, news: News, timeline: Timeline, targets: np.ndarray, cuts: np.ndarray
    ) -> np.ndarray:
        """(3, targets, cuts): of the leads' products before each cut, of their squares, and of how many are not 0."""
        workspace, reach = news.workspace, int(self.lags.max())
        columns, sources, lags = workspace.positions(
            np.stack([targets, self.sources[targets], self.lags[targets]])
        )
        bins = np.repeat(np.arange(1, len(cuts)), np.diff(cuts))
        totals = torch.zeros((len(cuts), 3 * len(targets)), dtype=torch.float64, device=workspace.device)
        for rows in news.slabs():
            window, history = news.read(rows, reach), workspace.positions(timeline.history[rows])[:, None]
            starts = news.d * torch.arange(reach, len(window), device=workspace.device)[:, None]
            products = window.take(starts + columns) * window.take(starts + (sources - news.d * lags))
            products *= history >= lags
            add_by_bin(
                totals, torch.cat([products, products.square(), products.sign().abs_()], dim=1), bins[rows]
            )
        return download(totals).cumsum(axis=0).T.reshape(3, len(targets), len(cuts))


def _windows(history: np.ndarray, count: int, most: int) -> np.ndarray:
    """(count, most + m): each tile's rows after their past. Blanks, as -1, keep a lag from reaching across a break."""
    places = np.arange(len(history)) + most * np.cumsum(history == 0)
    spaced = np.full(places[-1] + 2, -1)
    spaced[places] = np.arange(len(history))
    length = (len(history) - most) // count
    firsts, lasts = (places[most + length * np.arange(count) + row, None] for row in (0, length - 1))
    at = firsts + np.arange(-most, (lasts - firsts).max() + 1)
    return spaced[np.where(at <= lasts, at, -1)]


def _tile_scores(news: News, windows: np.ndarray, most: int) -> Iterator[tuple[slice, Tensor]]:
    """Some targets at a time, and the z-scores (tiles, targets, lags, d) of their products."""
    workspace, (count, width), d = news.workspace, windows.shape, news.d
    length, numbers = (len(news) - most) // count, count * most * d

    def sizes(squares: Tensor) -> Tensor:
        return (squares.sqrt() / length**0.25).clamp(min=1e-3).reciprocal()

    if workspace.can_keep(4 * windows.size * d):
        tiles = news.take(windows)
        tiles *= sizes(tiles[:, most:].square().sum(dim=1, keepdim=True))
        products = LagProducts(tiles, most, workspace)
        for targets in workspace.slabs(d, numbers // 4):
            yield targets, products.of(targets, 1)
        return
    step = -(-(width - most) // max(1, round(width * d / max(workspace.slab_numbers, 8 * most * d))))
    for part in pieces(range(d), workspace.memory_bytes // (24 * numbers)):
        targets = slice(part.start, part.stop)
        scores = large_empty((count, len(part), most, d), torch.float32, workspace.device).zero_()
        squares = scores.new_zeros(count, 1, 1, d)
        for tile, window in enumerate(windows):
            for first in range(0, width - most, step):
                slab = news.take(window[None, first : first + most + step])
                scores[tile] += LagProducts(slab, most, workspace).of(targets, 1)[0]
                squares[tile] += slab[0, most:].square_().sum(dim=0)
        factors = sizes(squares)
        scores.mul_(factors).mul_(factors[..., targets].transpose(1, 3))
        yield targets, scores


@cache
def _scales(count: int) -> tuple[np.ndarray, list[int]]:
    """The weights (m, count) that merge every few tiles, then every few of those, and so on; and how many tiles
    each scale has, from the finest."""
    levels = [np.eye(count, dtype=np.float32)]
    while len(levels[-1]) > 1:
        parts = np.array_split(levels[-1], max(1, len(levels[-1]) // _MERGED))
        levels.append(np.stack([part.sum(axis=0) / len(part) ** 0.5 for part in parts]))
    return np.vstack(levels)[count:], [len(level) for level in levels]


def _squares_by_scale(scores: Tensor, merging: Tensor, scales: list[int]) -> Tensor:
    """(scales, m): the χ² of z-scores (tiles, m), which are overwritten."""
    merged, squares = (merging @ scores).square_(), scores.new_empty(len(scales), scores.shape[1])
    levels = [scores.square_(), *(merged.split(scales[1:]) if len(merged) else ())]
    for level, total in zip(levels, squares, strict=True):
        torch.mm(level.new_ones(1, len(level)), level, out=total[None])
    return squares


def _as_normals(squares: np.ndarray, scales: list[int]) -> np.ndarray:
    """By Wilson and Hilferty's cube root. That is too cautious for one square, which is converted exactly."""
    counts = np.array(scales)[:, None, None]
    normals = (np.cbrt(squares / counts) - 1 + 2 / (9 * counts)) * np.sqrt(4.5 * counts)
    normals[-1] = -special.ndtri(2 * special.ndtr(-np.sqrt(squares[-1])).clip(1e-300, 0.49))
    return np.asarray(normals)
