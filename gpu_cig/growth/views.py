"""Each end's view of a list of pairs, kept between rounds. Only those whose end has changed are taken again."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpu_cig.growth.backend import Backend
from gpu_cig.growth.batches import on_device, step_bytes
from gpu_cig.growth.evidence import Sight, Terms, block_sums
from gpu_cig.growth.lists import Lists, extended
from gpu_cig.growth.regression import LEAST_VARIANCE, view_pairs
from gpu_cig.growth.share import Share
from gpu_cig.search.combinations import pieces
from gpu_cig.search.scheduler import with_less_memory_if_needed
from gpu_cig.search.team import Team
from gpu_cig.signals.cutting.blocks import Blocks
from gpu_cig.signals.noise.pair_noise import PairNoise

_NUMBERS_TO_WEIGH = 128  # for a pair in a block, with room to spare


class Views:
    """Every process of the team makes the same calls, keeps its own share, and gets the whole answer."""

    def __init__(
        self,
        backend: Backend,
        blocks: Blocks,
        noise: PairNoise,
        team: Team,
        least_freedom: float,
        heeds_lumps: bool = True,
    ) -> None:
        self._backend, self._noise, self._team = backend, noise, team
        self._heeds_lumps = heeds_lumps
        self._share = Share.of(team, backend.problem.n_blocks)
        self._problem = problem = backend.problem.of_blocks(self._share.blocks)
        self._width = width = backend.padded(problem.n_blocks)
        live = self._own_blocks(blocks.live.T)
        self._sight = Sight(self._own_blocks(blocks.freedom), live, live, least_freedom)
        self._sums = np.zeros((5, 0))  # of all the pairs. The rest has this process's rows
        self._pairs, self._inflation = np.zeros((0, 2), dtype=np.int64), np.zeros(0)
        self._seeing, self._stale = np.zeros((0, 2), dtype=bool), np.zeros((0, 2), dtype=bool)
        self._partials = problem.samples.new_zeros(0, width)  # two rows for each pair
        self._variances = problem.weights.new_zeros(0, 2, width)

    def add(self, pairs: np.ndarray, seeing: np.ndarray) -> None:
        """More `pairs` (n, 2), and which of their ends take a view."""
        known = self._sums.shape[1]
        self._sums = np.hstack([self._sums, np.zeros((5, len(pairs)))])
        own = np.arange(known + len(pairs))[self._share.rows][len(self._pairs) :] - known
        self._pairs = np.concatenate([self._pairs, pairs[own]])
        self._inflation = np.concatenate([self._inflation, self._inflation_of(pairs)[own]])
        self._seeing, self._stale = (
            np.concatenate([each, seeing[own]]) for each in (self._seeing, self._stale)
        )

    def outdate(self, changed: np.ndarray) -> None:
        """Of the nodes (d,) whose neighbourhoods have changed."""
        self._stale |= changed[self._pairs] & self._seeing

    def sums(
        self, neighbors: Lists, held: np.ndarray, blind: np.ndarray | None, memory_bytes: int
    ) -> np.ndarray:
        """`block_sums` (5, P). An end has `held` (P, 2) its partner, and sees nothing where it is `blind` (d, B)."""
        places = np.flatnonzero(self._stale[:, 0] | self._stale[:, 1])
        terms, sight = self._terms(places, neighbors, held), self._sight_without(blind)
        own = np.zeros((5, 0))
        if len(places):
            own = with_less_memory_if_needed(
                lambda memory: self._refresh(neighbors, terms, sight, memory),
                memory_bytes,
                self._problem.device,
            )
        self._stale[:] = False
        parts = self._team.gather((self._share.rows, places, own))
        for rows, places, _ in parts:
            for total in self._sums:  # numpy has a quick path for scattering along one axis
                total[rows][places] = 0
        for rows, places, sums in parts:
            for total, part in zip(self._sums, sums, strict=True):
                total[rows][places] += part
        return self._sums

    def mean_partials(
        self, neighbors: Lists, held: np.ndarray, blind: np.ndarray | None, memory_bytes: int
    ) -> np.ndarray:
        """(P, B): the mean of the views that count, as of the last `sums`."""
        terms, sight = self._terms(np.arange(len(self._pairs)), neighbors, held), self._sight_without(blind)

        def means(memory_bytes: int) -> np.ndarray:
            memory_bytes = self._make_room(memory_bytes)
            found = self._partials.new_empty(len(self._pairs), self._problem.n_blocks)
            for rows, partials, _, freedom in self._usable(terms, sight, memory_bytes):
                counts = (freedom > 0).to(freedom.dtype)
                found[rows] = (partials * counts).sum(dim=1) / counts.sum(dim=1).clamp_(min=1)
            return found.numpy(force=True)

        own = with_less_memory_if_needed(means, memory_bytes, self._problem.device)
        whole = np.empty((len(held), self._backend.problem.n_blocks), own.dtype)
        for share, part in self._team.gather((self._share, own)):
            whole[share.rows, share.blocks] = part
        return whole

    def _inflation_of(self, pairs: np.ndarray) -> np.ndarray:
        own = np.array_split(pairs, self._team.size)[self._team.rank]
        return np.concatenate(self._team.gather(self._noise.inflation(*own.T)))

    def _refresh(self, neighbors: Lists, terms: Terms, sight: Sight, memory_bytes: int) -> np.ndarray:
        memory_bytes = self._make_room(memory_bytes)
        slots, views = np.flatnonzero(self._stale), (self._partials, self._variances)
        ends = np.stack([self._pairs.take(slots), self._pairs.take(slots ^ 1)], axis=1)
        counts = np.bincount(ends[:, 0], minlength=self._problem.d)
        if threads := self._backend.threads_for(neighbors.sizes[counts > 0], counts[counts > 0]):
            self._backend.kernels.view(self._share.blocks, ends, slots, neighbors, views, threads)
            return self._backend.kernels.block_sums(views, terms, sight, threads)
        home = self._partials.device
        for at, blocks, partials, variances in view_pairs(self._problem, ends, neighbors, memory_bytes):
            written = on_device(slots[at], home)
            self._partials[written, blocks] = partials.to(home)
            self._variances[written, :, blocks] = variances.to(home)
        sums, is_lumpy = [], terms.lumpiness.any()
        for rows, partials, variances, freedom in self._usable(terms, sight, memory_bytes):
            lumpiness = on_device(terms.lumpiness[rows], freedom.device) if is_lumpy else None
            sums.append(
                block_sums(partials, variances, freedom * (freedom >= sight.least_freedom), lumpiness)
            )
        return torch.cat(sums, dim=1).numpy(force=True)

    def _usable(
        self, terms: Terms, sight: Sight, memory_bytes: int
    ) -> Iterator[tuple[slice, Tensor, Tensor, Tensor]]:
        """For some rows of `terms` at a time: the partials as the first end has them, the variances and the
        freedom, which is 0 where a view does not count."""
        device, count = self._problem.device, self._problem.n_blocks
        places = on_device(terms.places, self._partials.device)
        pairs, given, inflation = (
            on_device(each, device) for each in (terms.pairs, terms.given, terms.inflation)
        )
        live, sighted = sight.live[:, :count], sight.sighted[:, :count]
        pair_bytes = _NUMBERS_TO_WEIGH * count * self._partials.element_size()
        for part in pieces(range(len(places)), step_bytes(device, memory_bytes) // pair_bytes):
            rows = slice(part.start, part.stop)
            partials, variances = (
                each.unflatten(0, (-1, 2)).index_select(0, places[rows])[..., :count].to(device)
                for each in (self._partials, self._variances)
            )
            if partials.is_complex():
                partials[:, 1].imag.neg_()
            freedom = (sight.freedom[:count] - 1 - given[rows, :, None]).clamp_(min=0) / inflation[
                rows, None, None
            ]
            freedom *= sighted[pairs[rows]] * live[pairs[rows].flip(1)]
            freedom *= torch.minimum(variances[:, :, 0], variances[:, :, 1]) > LEAST_VARIANCE
            yield rows, partials, variances, freedom

    def _make_room(self, memory_bytes: int) -> int:
        """The views stay on the device while they take half its budget at most. Returns what is left of that."""
        rows, device = 2 * len(self._pairs), self._problem.device
        needed = rows * self._width * (self._partials.element_size() + 16)
        # Twice, for the copy that is made as they grow.
        home = device if 2 * needed <= memory_bytes else torch.device("cpu")
        self._partials, self._variances = (
            _with_rows(each.to(home), rows) for each in (self._partials, self._variances)
        )
        return memory_bytes - needed if 2 * needed <= memory_bytes else memory_bytes

    def _terms(self, places: np.ndarray, neighbors: Lists, held: np.ndarray) -> Terms:
        pairs = self._pairs.take(places, axis=0)
        given = neighbors.sizes[pairs] - held[self._share.rows].take(places, axis=0)
        lumpiness = self._noise.lumpiness(*pairs.T) if self._heeds_lumps else np.zeros(len(pairs))
        return Terms(places, pairs, given, self._inflation[places], lumpiness)

    def _sight_without(self, blind: np.ndarray | None) -> Sight:
        if blind is None:
            return self._sight
        return self._sight._replace(sighted=self._sight.live * self._own_blocks(~blind))

    def _own_blocks(self, values: np.ndarray) -> Tensor:
        """Of (..., B), padded with zeros."""
        padded = extended(values[..., self._share.blocks].T, self._width).T
        return on_device(np.ascontiguousarray(padded, dtype=float), self._problem.device)


def _with_rows(tensor: Tensor, rows: int) -> Tensor:
    if len(tensor) == rows:
        return tensor
    return torch.cat(
        [tensor, tensor.new_zeros(1, *tensor.shape[1:]).expand(rows - len(tensor), *tensor.shape[1:])]
    )
