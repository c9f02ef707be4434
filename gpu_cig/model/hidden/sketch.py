"""A quick graph, fitted by EM together with hidden causes and with what a cleaning removed. Its edges are not kept.

Edges and causes can stand in for each other, and a false edge that is let in early stays. So the bar for an edge
starts high and falls, and the causes are refitted at every height.

The cost is half the negative log pseudo-likelihood, which counts a link at both its ends, plus one price for
each edge and each loading. A cheaper loading would let one cause explain away a small graph.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpu_cig.model.hidden.correlations import Correlations
from gpu_cig.model.hidden.edges import Edges
from gpu_cig.model.hidden.groups import Groups
from gpu_cig.model.hidden.regressions import NodeFits
from gpu_cig.model.hidden.spikes import Spikes
from gpu_cig.signals.workspace import squared

_MOST_ROUNDS = 14  # once the bar is down
_HUB_SHARE, _HUB_RATIO = 0.6, 2.0
_SETTLED = 0.02  # of a cause's price


@dataclass(frozen=True)
class Sketch:
    groups: Groups
    memory_bytes: int
    edges: Edges
    spikes: Spikes
    filling: Tensor  # (G, d, m): the root of the covariance that stands in for what was removed
    misfits: np.ndarray | None = None  # (d,): each column's part of the cost, once it has settled

    @classmethod
    def start(cls, groups: Groups, causes: int, memory_bytes: int) -> Self:
        spikes = Spikes.leading(_joined(groups.roots, groups.removed), causes)
        return cls(groups, memory_bytes, Edges.none(groups), spikes, groups.removed)

    @property
    def causes(self) -> int:
        return self.spikes.count

    @property
    def roots(self) -> Tensor:
        return _joined(self.groups.roots, self.filling)

    @property
    def cause_price(self) -> float:
        return self.edges.price * self.groups.d

    @property
    def cost(self) -> float:
        misfit = np.inf if self.misfits is None else self.misfits.sum()
        return float(misfit + self.edges.price * len(self.edges.pairs) + self.cause_price * self.causes)

    def gains(self) -> np.ndarray:
        """(h,): what the likelihood would lose at most without each cause, beyond what chance gives one."""
        freedom, heights = self.groups.freedom[:, None], self.spikes.heights[:, 0].cpu().numpy()
        by_chance = (1 + np.sqrt(self.groups.d / np.maximum(freedom, 1))) ** 2
        excess = heights - np.log(heights) - by_chance + np.log(by_chance)
        return np.asarray((self.groups.parts * freedom * excess).sum(axis=0) / 2)

    @property
    def is_crowded(self) -> bool:
        """Whether edges and loadings are over half as many as the pairs, so that each could replace the other."""
        d = self.groups.d
        return len(self.edges.pairs) + self.causes * d > d * (d - 1) / 4

    @property
    def explains_a_column(self) -> bool:
        """Whether the causes account for most of any column, as they would of a hub that they stood in for."""
        return bool(self._shares.sum(dim=1).max() > _HUB_SHARE)

    def hub(self) -> int | None:
        """A column that the causes' scores follow as closely as their own noise allows. It is such a cause itself."""
        shares = self._shares
        explained, noise = shares.sum(dim=1), (shares / self.spikes.heights.mean(dim=0)).sum(dim=1)
        ratios = torch.where(explained > _HUB_SHARE, (1 - explained) / noise, torch.inf).cpu().numpy()
        return int(ratios.argmin()) if ratios.min() < min(_HUB_RATIO, self.groups.d / 8) else None

    @property
    def _shares(self) -> Tensor:
        """(d, h): of each column's variance, that each cause's score explains."""
        return squared(self.spikes.patterns).mean(dim=0)

    def with_causes(self, count: int) -> Self:
        return replace(self, spikes=self.spikes.first(count), misfits=None)

    def settled(self, prunes: bool, moves_edges: bool = True) -> Self:
        """If it `prunes`, a cause leaves as soon as it cannot pay for its loadings."""
        sketch, costs = self, [np.inf, np.inf]
        while True:
            if prunes and sketch.edges.rounds > 1:
                sketch = sketch.with_causes(int((sketch.gains() > sketch.cause_price).sum()))
                if self.causes and not (sketch.causes or sketch.filling.numel()):
                    return sketch
            correlations = Correlations(
                sketch.groups, sketch.filling, sketch.spikes.effects, self.memory_bytes
            )
            fits = NodeFits.of(correlations, sketch.edges.pairs, self.memory_bytes)
            residuals = sketch._residuals(fits)
            if sketch.edges.bar == 1:
                sketch = replace(sketch, misfits=sketch._misfits(fits, residuals))
                costs.append(sketch.cost)
                if max(costs[-3:]) - min(costs[-3:]) < _SETTLED * self.cause_price * len(self.groups.freedom):
                    break
            if len(costs) == _MOST_ROUNDS + 2:
                break
            sketch = sketch._refitted(fits)
            if moves_edges:
                edges = sketch.edges.moved(fits, residuals, sketch.causes, self.memory_bytes)
                sketch = replace(sketch, edges=edges)
        return sketch

    def _residuals(self, fits: NodeFits) -> Tensor:
        """(G, d, r): K times the shrunk root. Only projecting out what was removed needs double precision."""
        return fits.times(
            self.spikes.shrink(self.roots if self.filling.numel() else self.groups.single_roots)
        )

    def _refitted(self, fits: NodeFits) -> Self:
        if self.filling.numel():
            sketch = replace(self, filling=self._next_filling(fits))
            return replace(
                sketch, spikes=Spikes.refined(sketch.roots, self.spikes.weights, fits.times, steps=2)
            )
        # The samples are as they were, so the patterns are the first step.
        return replace(
            self, spikes=Spikes.refined(self.roots, fits.times(self.spikes.patterns), fits.times, steps=1)
        )

    def _next_filling(self, fits: NodeFits) -> Tensor:
        """The samples are the model's, given that they are zero along the removed directions. This undoes that."""
        removed, effects = self.groups.removed, self.spikes.effects
        covariances = fits.solve(removed) + effects @ (effects.mH @ removed)
        values, vectors = torch.linalg.eigh((removed.mH @ covariances + covariances.mH @ removed) / 2)
        filling = covariances @ vectors * values.abs().clamp(min=1e-12).rsqrt()[:, None]
        # The likeliest size can be infinite, where the columns hardly depend on their reference. The largest that a
        # common signal can have among standardised columns does as well, and keeps the digits.
        return (
            filling
            * (self.groups.d / squared(filling).sum(dim=1, keepdim=True).clamp(min=self.groups.d)).sqrt()
        )

    def _misfits(self, fits: NodeFits, residuals: Tensor) -> np.ndarray:
        """Each column is predicted from the rest by the precision of what was observed, Mᴴ·K·M."""
        groups, removed = self.groups, self.groups.removed
        errors, diagonal = residuals[..., : groups.roots.shape[2]], fits.precisions
        left, right = self.spikes.shrinkers, self.spikes.weights  # M = I − left·rightᴴ
        if removed.numel():
            left = torch.cat([removed, left], dim=2)
            right = torch.cat([removed, right - removed @ (removed.mH @ right)], dim=2)
        if left.numel():
            pulls = fits.times(left)
            errors = torch.baddbmm(
                errors, right.to(errors.dtype), left.mH.to(errors.dtype).bmm(errors), alpha=-1
            )
            diagonal = (
                diagonal + (pulls.baddbmm(right, left.mH.bmm(pulls), beta=-2) * right.conj()).sum(dim=2).real
            )
        variances = torch.linalg.vector_norm(errors, dim=2).square() / diagonal.square().clamp(min=1e-12)
        logs = torch.where(variances > 1e-14, variances, 1).log().cpu().numpy()
        halves = groups.parts * groups.freedom[:, None] / 2
        luck = special.digamma(halves) - special.digamma(groups.parts * self.edges.spare(self.causes) / 2)
        return np.asarray((halves * (logs + luck)).sum(axis=0) / 2)


def _joined(roots: Tensor, filling: Tensor) -> Tensor:
    return torch.cat([roots, filling], dim=2) if filling.numel() else roots
