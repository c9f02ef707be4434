"""The blocks' standardised samples. They are formed from the recordings when they are read, so that long data is
never copied whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np
import torch
from numpy.typing import DTypeLike
from torch import Tensor

from gpu_cig.signals.scales import Scales
from gpu_cig.signals.workspace import Workspace, download_into, narrowed

ALL = slice(None)
Columns = slice | np.ndarray


def runs_of(lengths: Sequence[int] | np.ndarray) -> Iterator[tuple[slice, int]]:
    """The samples and the block length of each run of equally long blocks."""
    start = 0
    for length, run in groupby(map(int, lengths)):
        stop = start + length * len(list(run))
        yield slice(start, stop), length
        start = stop


@dataclass(frozen=True)
class Rows:
    """Tables on the host, one after the other and cut into blocks."""

    tables: list[np.ndarray]
    lengths: np.ndarray  # (B,)
    workspace: Workspace

    @cached_property
    def starts(self) -> np.ndarray:
        """(B + 1,)"""
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def _table_starts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.tables)])

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{table.dtype for table in self.tables})

    @property
    def d(self) -> int:
        return self.tables[0].shape[1]

    def runs(self, blocks: slice = ALL) -> Iterator[slice]:
        """Of equally long blocks."""
        first, stop, _ = blocks.indices(len(self.lengths))
        ends = (first + 1 + np.flatnonzero(np.diff(self.lengths[first:stop]))).tolist()
        return map(slice, [first, *ends], [*ends, stop])

    def slabs(self, blocks: slice = ALL) -> Iterator[tuple[slice, list[slice]]]:
        """A few equally long blocks at a time, and the parts of their rows: several, if one alone is too long."""
        for run in self.runs(blocks):
            length = int(self.lengths[run.start])
            for some in self.workspace.slabs(run.stop - run.start, length * self.d):
                parts = list(self.workspace.slabs(length, self.d))
                yield slice(run.start + some.start, run.start + some.stop), parts

    def of_blocks(self, blocks: slice, within: slice = ALL, columns: Columns = ALL) -> Tensor:
        """(count, rows, columns), of equally long blocks."""
        start, stop, length = self.starts[blocks.start], self.starts[blocks.stop], self.lengths[blocks.start]
        parts = [
            table[max(0, start - first) : stop - first].reshape(-1, length, self.d)[:, within, columns]
            for table, first in self._tables_between(start, stop)
        ]
        return self._upload(parts)

    def at(self, rows: np.ndarray, columns: Columns) -> Tensor:
        """(rows, columns), for rows in ascending order."""
        parts = []
        for table, first in self._tables_between(rows[0], rows[-1] + 1):
            own = rows[slice(*np.searchsorted(rows, [first, first + len(table)]))] - first
            parts.append(table[own, columns] if isinstance(columns, slice) else table[own[:, None], columns])
        return self._upload(parts)

    def blank(self, dtype: DTypeLike) -> Self:
        """The same blocks in one new table, to be filled by `store`."""
        return replace(self, tables=[np.empty((self.starts[-1], self.d), dtype)])

    def store(self, values: Tensor, blocks: slice, columns: slice = ALL) -> None:
        [table] = self.tables
        rows = table[self.starts[blocks.start] : self.starts[blocks.stop]]
        download_into(rows.reshape(len(values), -1, self.d)[..., columns], values)

    def only(self, keep: np.ndarray) -> Self:
        """These blocks (B,)."""
        tables = [
            table[start - first : stop - first]
            for start, stop in zip(self.starts[:-1][keep], self.starts[1:][keep], strict=True)
            for table, first in self._tables_between(start, stop)
        ]
        return replace(self, tables=tables, lengths=self.lengths[keep])

    def _tables_between(self, start: int, stop: int) -> Iterator[tuple[np.ndarray, int]]:
        starts = self._table_starts
        at = slice(np.searchsorted(starts, start, side="right") - 1, np.searchsorted(starts, stop))
        return zip(self.tables[at], starts[at].tolist(), strict=True)

    def _upload(self, parts: list[np.ndarray]) -> Tensor:
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return self.workspace.upload(joined.astype(self.dtype, copy=False))


@dataclass(frozen=True)
class Samples:
    """Each column of each block has unit length, so that dot products are correlations. It is zero where it is
    constant or unknown. What is read may be shared: never write to it."""

    rows: Rows
    scales: Scales  # (B, 1, d)
    has_gaps: bool

    @classmethod
    def of(cls, rows: Rows, has_gaps: bool, center: bool) -> Self:
        def measure(blocks: slice, parts: list[slice]) -> Scales:
            if len(parts) == 1:
                whole = [rows.of_blocks(blocks)]
                return Scales.of(lambda: whole, has_gaps, center)
            return Scales.of(lambda: (rows.of_blocks(blocks, part) for part in parts), has_gaps, center)

        scales = [measure(*slab) for slab in rows.slabs()]
        return cls(rows, Scales.joined(scales), has_gaps)

    @property
    def workspace(self) -> Workspace:
        return self.rows.workspace

    @property
    def count(self) -> int:
        return int(self.rows.starts[-1])

    @property
    def dtype(self) -> torch.dtype:
        return self.scales.middles.dtype

    def only(self, keep: np.ndarray) -> Self:
        at = self.workspace.positions(np.flatnonzero(keep))
        return replace(self, rows=self.rows.only(keep), scales=self.scales[at])

    def of_blocks(self, blocks: slice, within: slice = ALL, columns: slice = ALL) -> Tensor:
        """(count, rows, columns), of equally long blocks."""
        if self._kept is None:
            return self._formed(self.rows.of_blocks(blocks, within, columns), self.scales[blocks, :, columns])
        return self._blocks_in(self._kept, blocks)[:, within, columns]

    def roughly(self, blocks: slice, within: slice = ALL, columns: slice = ALL) -> Tensor:
        """The same in single precision."""
        if self._kept is not None:
            return narrowed(self.of_blocks(blocks, within, columns))
        values, scales = self.rows.of_blocks(blocks, within, columns), self.scales[blocks, :, columns]
        return self._without_gaps(scales.rough_scores(values, scales.counts.clamp(min=1).rsqrt()))

    def at(self, rows: np.ndarray, columns: Columns = ALL) -> Tensor:
        """(rows, columns), for rows in ascending order."""
        places = columns if isinstance(columns, slice) else self.workspace.positions(columns)
        if self._kept is not None:
            return self._kept[:, places].index_select(0, self.workspace.positions(rows))
        owners, scales = self._owners(rows), self.scales[:, 0, places]
        samples = scales.middles.new_empty(len(rows), scales.middles.shape[1])
        for part in self.workspace.slabs(len(rows), samples.shape[1]):
            own = owners[part][:1] if owners[part.start] == owners[part.stop - 1] else owners[part]
            samples[part] = self._formed(
                self.rows.at(rows[part], columns), scales[self.workspace.positions(own)]
            )
        return samples

    def scores_at(self, rows: np.ndarray, columns: Columns = ALL) -> Tensor:
        """The same at unit variance."""
        return self.at(rows, columns) * self.workspace.upload(
            np.sqrt(self.rows.lengths[self._owners(rows), None])
        )

    def spread_rows(self, most: int) -> np.ndarray:
        return np.arange(0, self.count, -(-self.count // most))

    def whole(self) -> Tensor:
        """(d, N): a copy."""
        samples = self.scales.middles.new_empty(self.rows.d, self.count)
        for blocks, parts in self.rows.slabs():
            for part in parts:
                self._blocks_in(samples.T, blocks)[:, part] = self.of_blocks(blocks, part)
        return samples

    def correlations(self, blocks: slice = ALL) -> Tensor:
        """(count, d, d), with 0 on the diagonal where a column is constant. It is the caller's own."""
        return self._products(blocks) if self._kept_products is None else self._kept_products[blocks].clone()

    @cached_property
    def _kept_products(self) -> Tensor | None:
        """The hidden causes and the search both ask, and on long data a pass costs more than a copy."""
        size_bytes = len(self.rows.lengths) * self.rows.d**2 * self.dtype.itemsize
        return self._products(ALL) if self._kept is None and self.workspace.can_keep(size_bytes) else None

    def _products(self, blocks: slice) -> Tensor:
        first, stop, _ = blocks.indices(len(self.rows.lengths))
        products = self.scales.middles.new_empty(stop - first, self.rows.d, self.rows.d)
        for some, parts in self.rows.slabs(blocks):
            for part in parts:
                slab = self.of_blocks(some, part)
                sums = products[some.start - first : some.stop - first]
                sums.baddbmm_(slab.mT, slab.conj(), beta=min(1, part.start))
        return products

    @cached_property
    def _kept(self) -> Tensor | None:
        """(N, d), if the samples are few."""
        if not self.workspace.can_keep(self.count * self.rows.d * self.dtype.itemsize):
            return None
        samples = self.scales.middles.new_empty(self.count, self.rows.d)
        for blocks, parts in self.rows.slabs():
            for part in parts:
                formed = self._formed(self.rows.of_blocks(blocks, part), self.scales[blocks])
                self._blocks_in(samples, blocks)[:, part] = formed
        return samples

    def _blocks_in(self, samples: Tensor, blocks: slice) -> Tensor:
        rows = samples[self.rows.starts[blocks.start] : self.rows.starts[blocks.stop]]
        return rows.unflatten(0, (blocks.stop - blocks.start, -1))

    def _owners(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.rows.starts, rows, side="right") - 1

    def _formed(self, values: Tensor, scales: Scales) -> Tensor:
        return self._without_gaps(scales.scores(values, scales.counts.clamp(min=1).rsqrt()))

    def _without_gaps(self, samples: Tensor) -> Tensor:
        return samples.masked_fill_(samples.isnan(), 0) if self.has_gaps else samples
