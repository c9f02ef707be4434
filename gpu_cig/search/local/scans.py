"""Passes over all variables that rank them as candidates for a batch of targets.

They work on float32 samples, a slab of columns at a time, so the B·d² correlations never exist at once.
Their rankings only fill the pools: every set that is kept has been scored in float64.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import islice, pairwise
from typing import Any

import torch
from torch import Tensor

from gpu_cig.search.problem import Problem
from gpu_cig.search.scoring import BLOCKS_IN_A_FLOAT32_PRODUCT, VANISHING, pivot_inverse
from gpu_cig.signals.workspace import square_in_place, squared

# Above this many correlations, only one variable in _SCREEN_RATIO is scored in full for a swap.
_MOST_UNSCREENED, _SCREEN_RATIO = 10**8, 16
# Columns in a slab. The screen works slab by slab, so a result would depend on a width that varied.
SLAB = 512
# Keeps a float32 variance that should be zero from turning negative.
_ONE = 1 + 1e-6


class Scanner:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.dtype = problem.single
        # For each slab and each run of blocks, (b, L, columns). Packed so, the products are fastest.
        self.slabs = [
            [slab.mH.resolve_conj().to(self.dtype).contiguous() for slab in runs]
            for runs in zip(*(run.split(SLAB, dim=1) for run in problem.runs), strict=True)
        ]
        self.groups = list(pairwise([0, *problem.weight_groups(BLOCKS_IN_A_FLOAT32_PRODUCT)]))
        self.weights = problem.weights.float()
        self.screens = problem.n_blocks * problem.d**2 > _MOST_UNSCREENED

    def residual_fits(self, targets: Tensor, sets: Tensor) -> Tensor:
        """(n, d): how well each variable fits what `sets` (n, k) leaves of each target. Higher is better."""
        variables = torch.cat([sets, targets[:, None]], dim=1)
        rows, residuals = _orthonormalise(self.problem.submatrices(variables))
        rows = rows[:, :, -1:] * self._importance(targets, residuals).sqrt()[..., None, None]
        fits = self.weights.new_empty(len(targets), self.problem.d)
        for columns, products in self.products(variables, rows):
            torch.sum(square_in_place(products).squeeze(2), dim=0, out=fits[:, columns])
        return fits

    def swap_scores(self, targets: Tensor, members: Tensor, places: list[Tensor]) -> Tensor:
        """(sizes, n, d): the best score of each set with each variable swapped in. Lower is better.

        Each of `places` (n, k) says where one set's members stand among all the `members` (n, u).
        """
        variables = torch.cat([members, targets[:, None]], dim=1)
        matrices = self.problem.submatrices(variables)
        basis, residuals = _orthonormalise(matrices)
        # The screen's weights ride on the basis, which saves it a pass; the coordinates take them off.
        importance = self._importance(targets, residuals) + VANISHING
        weights = (importance / importance.sum(dim=1, keepdim=True)).sqrt()[..., None, None]
        coordinates = matrices @ basis.mH / weights
        bases = [self._without_each(targets, matrices, coordinates, at) for at in places]
        slabs: Iterator[tuple[Tensor | slice, Tensor]] = self.products(variables, basis * weights)
        if self.screens:
            slabs = self._screened(slabs, residuals)
        scores = self.weights.new_full((len(places), len(targets), self.problem.d), torch.inf)
        everyone = torch.arange(len(targets), device=targets.device)[:, None]
        for columns, products in slabs:
            at = (slice(None) if isinstance(columns, slice) else everyone), columns
            for score, of_size in zip(scores, bases, strict=True):
                swaps = (self._scores_with_each(rows @ products, start) for rows, start in of_size)
                score[at] = reduce(torch.fmin, swaps)
        return scores

    def _importance(self, targets: Tensor, residuals: Tensor) -> Tensor:
        """(n, B): what explaining a small fraction of each block's residual is worth."""
        problem = self.problem
        return (
            problem.weights.expand_as(residuals)
            if problem.logarithmic
            else problem.shares.T[targets] * residuals
        )

    def _without_each(
        self, targets: Tensor, matrices: Tensor, coordinates: Tensor, places: Tensor
    ) -> list[tuple[Tensor, Tensor]]:
        """For a set less each of its members in turn: rows (B, n, k, u), and the score (n, 1).

        The rows hold, in the common basis, the remaining members made orthonormal and then the target's
        residual, scaled as the criterion needs.
        """
        bases = []
        own = torch.full_like(targets[:, None], matrices.shape[-1] - 1)
        for out in range(places.shape[1]):
            at = torch.cat([places[:, :out], places[:, out + 1 :], own], dim=1)[:, None, :, None]
            rows, residuals = _orthonormalise(matrices.take_along_dim(at, 2).take_along_dim(at.mT, 3))
            if self.problem.logarithmic:
                score = (residuals.clamp(min=VANISHING).log() * self.problem.weights).sum(dim=1)
            else:
                importance = self._importance(targets, residuals)
                rows[:, :, -1] *= importance.sqrt()[..., None]
                score = importance.sum(dim=1)
            rows = (rows @ coordinates.take_along_dim(at, 2)).transpose(0, 1)
            bases.append((rows.to(self.dtype).contiguous(), score.float()[:, None]))
        return bases

    def products(self, variables: Tensor, rows: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """Dot products (B, n, k, columns) of combinations `rows` (n, B, k, u) of `variables` (n, u) with
        one slab of all the variables after another."""
        n, _, count, _ = rows.shape
        runs = self.problem.samples_of(variables)
        vectors = [
            (part @ run).to(self.dtype).flatten(1, 2)
            for part, run in zip(rows.transpose(0, 1).split([len(run) for run in runs]), runs, strict=True)
        ]
        for index, slab in enumerate(self.slabs):
            columns = slice(index * SLAB, (index + 1) * SLAB)
            parts = [part @ run for part, run in zip(vectors, slab, strict=True)]
            yield columns, (parts[0] if len(parts) == 1 else torch.cat(parts)).unflatten(1, (n, count))

    def _screened(
        self, slabs: Iterator[tuple[Any, Tensor]], residuals: Tensor
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """Keep each target's most promising columns of each slab, and join them into fewer slabs.

        What a set less one member leaves is the residual plus a part of what the members explain. So by
        the triangle inequality, a variable's worth follows from how well it fits those two.
        """
        explained = (1 - (residuals * self.problem.weights).sum(dim=1, keepdim=True)).clamp(min=0).float()

        def kept(columns: slice, products: Tensor) -> tuple[Tensor, Tensor]:
            *on_members, on_residual = reduce(_add_square, products[1:], squared(products[0])).unbind(1)
            near = sum(on_members[1:], on_members[0])
            promise = (on_residual / (_ONE - near).abs_()).sqrt_() + (explained * near).sqrt_()
            best = promise.topk(-(-promise.shape[1] // _SCREEN_RATIO), sorted=False).indices
            return best + columns.start, products.gather(
                3, best[None, :, None].expand(*products.shape[:3], -1)
            )

        while group := [kept(*slab) for slab in islice(slabs, _SCREEN_RATIO + 4)]:
            yield (
                torch.cat([columns for columns, _ in group], dim=1),
                torch.cat([part for _, part in group], dim=3),
            )

    def _scores_with_each(self, projections: Tensor, start: Tensor) -> Tensor:
        """From each variable's projections (B, n, k, columns) on a base's members and on its residual."""
        *on_members, on_residual = square_in_place(projections).unbind(2)
        unexplained = torch.rsub(on_members[0], _ONE) if on_members else start.new_ones(())
        for part in on_members[1:]:
            unexplained -= part
        if not self.problem.logarithmic:
            return start - (on_residual / unexplained).sum(dim=0)
        left = torch.addcdiv(start.new_full((), _ONE), on_residual, unexplained, value=-1)
        for first, stop in self.groups:
            start = torch.addcmul(
                start, left[first:stop].prod(dim=0).clamp_(min=1e-37).log_(), self.weights[first]
            )
        return start


def _add_square(total: Tensor, values: Tensor) -> Tensor:
    return total.add_(squared(values)) if values.is_complex() else total.addcmul_(values, values)


def _orthonormalise(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Rows (..., k, k) that make the variables orthonormal in turn, and the last one's residual variance.

    A variable that the earlier ones explain gets a row of zeros.
    """
    size = matrices.shape[-1]
    identity = torch.eye(size, dtype=matrices.dtype, device=matrices.device).expand_as(matrices)
    joined = torch.cat([matrices, identity], dim=-1)
    for place in range(size - 1):
        ratios = joined[..., place + 1 :, place] * pivot_inverse(joined[..., place, place, None].real)
        joined[..., place + 1 :, :] -= ratios[..., None] * joined[..., place, None, :]
    pivots = joined.diagonal(dim1=-2, dim2=-1).real
    return joined[..., size:] * pivot_inverse(pivots).sqrt()[..., None], pivots[..., -1].clamp(min=0)
