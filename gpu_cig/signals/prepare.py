"""Every step from the caller's data to blocks that are ready to search."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_cig.errors import InputError, suggestion
from gpu_cig.options import Options
from gpu_cig.signals.block_length import choose_block_length
from gpu_cig.signals.blocks import Blocks, check_lengths, drop_constant_blocks, make_blocks, samples_needed
from gpu_cig.signals.checks import check_values, drop_incomplete_rows
from gpu_cig.signals.diagnostics import diagnose
from gpu_cig.signals.series import Series, as_series


@dataclass(frozen=True)
class Prepared:
    original: Series
    series: Series  # after the transforms
    blocks: Blocks
    nodes: np.ndarray  # whose neighbourhoods were asked for, ascending
    s_max: int  # the depth of the table of best sets, at most d - 1
    block_length: int | None  # None where the caller's recordings are the blocks
    transform: list[str]
    doubts: list[str]

    @property
    def targets(self) -> np.ndarray:
        """The nodes to search. A constant column has nothing to explain."""
        return self.nodes[self.blocks.live[:, self.nodes].any(axis=0)]

    def identity(self) -> dict[str, Any]:
        """What a search's result depends on. It is taken from the input, which every machine reads alike."""
        tables = (recording.values for recording in self.original.recordings)
        slabs = (slab for table in tables for slab in np.split(table, range(1024, len(table), 1024)))
        return {
            "data": _digest(slab.astype(np.result_type(slab, np.float64)) for slab in slabs),
            "blocks": _digest([self.blocks.lengths.astype(np.int64)]),
            "nodes": _digest([self.nodes.astype(np.int64)]),
            "transform": self.transform,
            "center": self.blocks.centered,
            "s_max": self.s_max,
        }


def prepare(data: Any, labels: Any, names: Sequence[str] | None, options: Options) -> Prepared:
    original = as_series(data, labels, names)
    nodes = _node_positions(options.nodes, original.names)
    check_values(original, options.missing)
    if options.transform:
        from gpu_cig.signals.transforms import apply_transforms

        series, applied = apply_transforms(original, options)
    else:
        series, applied = drop_incomplete_rows(original) if options.missing == "drop" else original, []
    s_max = min(options.depth, len(series.names) - 1)
    center = options.center and not series.zero_mean
    block_length = options.block_length
    if block_length is None and series.needs_cutting:
        block_length = choose_block_length(series, samples_needed(s_max, center))
    blocks = make_blocks(series, block_length, center)
    check_lengths(blocks, s_max)
    blocks = drop_constant_blocks(blocks, series.doubts)
    doubts = series.doubts + diagnose(series, blocks)
    if block_length and block_length > (longest := max(len(each.values) for each in series.recordings)):
        doubts.append(
            f"block_length={block_length} exceeds the {longest} samples there are, so nothing was cut."
        )
    return Prepared(original, series, blocks, nodes, s_max, block_length, applied, doubts)


def _digest(arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _node_positions(nodes: Sequence[str | int] | None, names: list[str]) -> np.ndarray:
    """Text is a name or, if no column has that name, a position."""
    if nodes is None:
        return np.arange(len(names))
    if not nodes:
        raise InputError("nodes is empty. Name at least one node, or leave it out to search all.")
    by_name = {name: position for position, name in enumerate(names)}
    positions = []
    for node in nodes:
        if isinstance(node, str) and node not in by_name and not node.isdecimal():
            raise InputError(f"There is no column {node!r} for nodes. {suggestion(node, names)}")
        positions.append(by_name[node] if isinstance(node, str) and node in by_name else int(node))
        if not 0 <= positions[-1] < len(names):
            raise InputError(f"Node {node} does not exist: the positions run from 0 to {len(names) - 1}.")
    return np.unique(positions)
