"""Blocks merged into a few groups, each long enough to have loadings of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpu_cig.signals.cutting.blocks import Blocks
from gpu_cig.signals.tables import runs_where
from gpu_cig.signals.workspace import narrowed, squared

_LEAST_SAMPLES = 48
_MOST_IN_A_RECORDING = 8
_RIDGE = 1e-10


@dataclass(frozen=True)
class Groups:
    roots: Tensor  # (G, d, r): root·rootᴴ is a group's correlation matrix, with nothing left along `removed`
    removed: Tensor  # (G, d, m): orthonormal directions that a cleaning took out; 0 in unused places
    probes: Tensor  # (G, d, m): what is left along them in the samples is `probes·removedᴴ·x`
    freedom: np.ndarray  # (G,)
    of_block: np.ndarray  # (B,): each block's group
    scales: np.ndarray  # (B, d): takes a block's samples to its group's units, at unit length

    @classmethod
    def of(cls, blocks: Blocks, removed: list[np.ndarray], device: torch.device) -> Self:
        """`removed` holds each block's directions (d, m), as weights on the columns in their own units."""
        of_block = _merged(blocks, removed)
        members = np.split(np.arange(len(of_block)), np.flatnonzero(np.diff(of_block)) + 1)
        weights = [removed[each[0]] for each in members]
        found = [_scales(blocks, each, own.shape[1] > 0) for each, own in zip(members, weights, strict=True)]
        scales, freedom = np.concatenate([each for each, _ in found]), np.bincount(of_block, blocks.freedom)
        shares = np.sqrt(blocks.freedom / np.maximum(freedom[of_block], 1e-300))
        roots, directions, probes = [], [], []
        for root, own, (_, units) in zip(
            _roots(blocks, of_block, scales * shares[:, None]), weights, found, strict=True
        ):
            root = root.to(device)
            basis, probe = _removed_directions(root, torch.from_numpy(own * units[:, None]).to(root))
            roots.append(root - probe @ (basis.mH @ root) if own.size else root)
            directions.append(basis)
            probes.append(probe)
        return cls(_stacked(roots), _stacked(directions), _stacked(probes), freedom, of_block, scales)

    @classmethod
    def pooled(cls, correlations: Tensor, freedom: float) -> Self:
        """One group with these `correlations` (d, d), and nothing removed."""
        root, failed = torch.linalg.cholesky_ex(correlations)
        return cls.of_root(_square_root(correlations) if failed else root, freedom)

    @classmethod
    def of_root(cls, root: Tensor, freedom: float) -> Self:
        """One group with this `root` (d, r), and nothing removed."""
        none = root[None, :, :0]
        return cls(
            root[None], none, none, np.array([float(freedom)]), np.zeros(1, int), np.ones((1, len(root)))
        )

    @property
    def d(self) -> int:
        return self.roots.shape[1]

    @property
    def parts(self) -> int:
        """The real numbers in a sample."""
        return 2 if self.roots.is_complex() else 1

    @cached_property
    def correlations(self) -> Tensor:
        """(G, d, d)"""
        return self.roots @ self.roots.mH

    @cached_property
    def single_roots(self) -> Tensor:
        return narrowed(self.roots)

    def given(self, column: int) -> Self:
        """What a regression on this column leaves. The others keep their graph and their hidden causes."""
        own = torch.nn.functional.normalize(self.roots[:, column, None], dim=2)
        return replace(self, roots=self.roots - (self.roots @ own.mH) @ own)

    def most_correlated(self) -> int:
        """The column that explains most of all the others."""
        overlaps = (self.roots @ (self.roots.mH @ self.roots) * self.roots.conj()).real.sum(dim=2)
        return int((overlaps / squared(self.roots).sum(dim=2).clamp(min=1e-6)).sum(dim=0).argmax())

    def take(self, chosen: np.ndarray) -> Self:
        at = torch.from_numpy(chosen).to(self.roots.device, torch.int64)
        tensors = {name: getattr(self, name)[at] for name in ("roots", "removed", "probes")}
        return replace(self, freedom=self.freedom[chosen], **tensors)


def _merged(blocks: Blocks, removed: list[np.ndarray]) -> np.ndarray:
    """Consecutive blocks, but never two that were cleaned otherwise."""
    totals = np.bincount(blocks.recordings, blocks.freedom)[blocks.recordings]
    enough = np.maximum(_LEAST_SAMPLES, totals / (_MOST_IN_A_RECORDING + 0.5))
    of_block, group, held = np.zeros(len(totals), dtype=np.int64), 0, blocks.freedom[0]
    left = np.cumsum(blocks.freedom[::-1])[::-1]
    for block in range(1, len(totals)):
        is_full = held >= enough[block - 1] and left[block] >= _LEAST_SAMPLES
        if is_full or not np.array_equal(removed[block], removed[block - 1]):
            group, held = group + 1, 0.0
        of_block[block], held = group, held + blocks.freedom[block]
    return of_block


def _scales(blocks: Blocks, members: np.ndarray, keep_units: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each block's factors (n, d), and the group's standard deviations (d,) up to one factor.

    A removed direction is the same in all blocks only in the columns' own units.
    """
    live, weights = blocks.live[members], blocks.freedom[members] + 1e-9
    variances, units = live.astype(float), np.ones(live.shape[1])
    if keep_units:
        logs = blocks.log_variances[members]
        peaks = np.nan_to_num(logs.max(axis=0), neginf=0)
        variances = np.exp(logs - peaks)
        variances /= np.maximum(variances.mean(axis=1, keepdims=True), 1e-300)
        units = np.exp((peaks - peaks.max()) / 2)
    mean = weights @ variances / weights.sum()
    return np.sqrt(variances / np.where(mean > 0, mean, 1)), units * np.sqrt(mean)


def _roots(blocks: Blocks, of_block: np.ndarray, factors: np.ndarray) -> list[Tensor]:
    """Each group's (d, r), from its blocks times `factors` (B, d): the samples themselves, unless the columns are
    fewer."""
    samples, workspace, d = blocks.samples, blocks.workspace, blocks.d
    scales, is_tall = workspace.upload(factors), np.bincount(of_block, blocks.lengths) > d
    places = workspace.positions(np.cumsum(is_tall)[of_block] - 1)
    covariances = torch.zeros(int(is_tall.sum()), d, d, dtype=samples.dtype, device=workspace.device)
    for start, stop in zip(*runs_where(is_tall[of_block]), strict=True):
        for part in workspace.slabs(stop - start, d * d):
            some = slice(start + part.start, start + part.stop)
            products = samples.correlations(some).mul_(scales[some, :, None]).mul_(scales[some, None])
            covariances.index_add_(0, places[some], products)
    square_roots = iter(_square_root(covariances))

    def own_samples(group: int) -> Tensor:
        members = np.flatnonzero(of_block == group).tolist()
        return torch.cat([samples.of_blocks(slice(at, at + 1))[0] * scales[at] for at in members]).T

    return [next(square_roots) if tall else own_samples(group) for group, tall in enumerate(is_tall)]


def _square_root(covariance: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance)
    return vectors * values.clamp(min=0).sqrt()[..., None, :]


def _removed_directions(root: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """An orthonormal basis (d, m) of the directions, and the regression (d, m) of the samples on them.

    A step that treats the columns differently leaves a little along a direction, and turns it slightly. One
    step of inverse iteration follows it, and what is left is regressed out.
    """
    if weights.shape[1] == 0:
        return weights, weights
    covariance = root @ root.mH
    covariance.diagonal().add_(_RIDGE + (squared(root).sum(dim=1) < _RIDGE))
    basis = torch.linalg.qr(weights).Q
    if root.shape[1] == len(root):
        basis = torch.linalg.qr(torch.linalg.solve_ex(covariance, basis).result).Q
    pull = covariance @ basis
    return basis, torch.linalg.solve_ex(basis.mH @ pull, pull, left=False).result


def _stacked(matrices: list[Tensor]) -> Tensor:
    width = max(matrix.shape[1] for matrix in matrices)
    return torch.stack([torch.nn.functional.pad(matrix, (0, width - matrix.shape[1])) for matrix in matrices])
