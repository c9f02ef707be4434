"""Covariances given a parent Q, from its Cholesky rows."""

import math
from typing import Any

import numpy as np

from gpu_cig.search.engines.bound import FRAGILE
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Inputs, Parent
from gpu_cig.search.engines.cpu.compiled import inlined, stage
from gpu_cig.search.engines.cpu.layout import (
    QUAD,
    lane_of,
    line_of,
    quad_of,
    tile_of,
)
from gpu_cig.search.scoring import VANISHING


@stage
def factorise(data: Inputs, parent: Parent, members: np.ndarray) -> None:
    """Bring the Cholesky rows up to date. Those of the members that have not changed are kept."""
    tiles, blocks = len(data.searched), len(data.weights)
    changed = False
    for level in range(len(parent.members)):
        member = members[level]
        changed = changed or member != parent.members[level]
        parent.members[level] = member
        for block in range(blocks if changed else 0):
            pivot = v.pick(parent.residual, (level, tile_of(member), block), lane_of(member))
            scale = 1 / math.sqrt(pivot) if pivot > VANISHING else 0.0
            for tile in range(tiles):
                row = given(data, parent, level, member, tile, block) * scale
                v.store(parent.factor, (level, tile, block), row)
                left = v.load(parent.residual, (level, tile, block)) - v.square(row)
                v.store(parent.residual, (level + 1, tile, block), left)
    for tile in range(tiles):
        least = v.repeat32(1.0)
        for block in range(blocks):
            left = v.narrow(v.load(parent.residual, (len(parent.members), tile, block)))
            least = v.minimum(left, least)
            v.store(parent.inverse_root, (tile, block), 1.0 / v.sqrt(v.maximum(left, FRAGILE)))
        parent.fragile[tile] = v.at_least(FRAGILE, least)


@inlined
def given(data: Inputs, parent: Parent, depth: int, row: int, tile: int, block: int) -> Any:
    """Covariance of `row` with a tile's columns, given the first `depth` members of the parent."""
    covariance = v.load(data.correlations, (tile, quad_of(row), line_of(row, block)))
    for level in range(depth):
        own = v.pick(parent.factor, (level, tile_of(row), block), lane_of(row)).conjugate()
        covariance = covariance - v.load(parent.factor, (level, tile, block)) * own
    return covariance


@inlined
def quad_given(data: Inputs, parent: Parent, quad: int, tile: int, block: int, scale: Any) -> Any:
    """The same for four rows and the whole parent, in float32, with the rows at unit variance."""
    c0 = v.load(data.correlations, (tile, quad, QUAD * block))
    c1 = v.load(data.correlations, (tile, quad, QUAD * block + 1))
    c2 = v.load(data.correlations, (tile, quad, QUAD * block + 2))
    c3 = v.load(data.correlations, (tile, quad, QUAD * block + 3))
    row_tile, lane = tile_of(QUAD * quad), lane_of(QUAD * quad)
    for level in range(len(parent.members)):
        columns, rows = v.load(parent.factor, (level, tile, block)), (level, row_tile, block)
        c0 = c0 - columns * v.pick(parent.factor, rows, lane).conjugate()
        c1 = c1 - columns * v.pick(parent.factor, rows, lane + 1).conjugate()
        c2 = c2 - columns * v.pick(parent.factor, rows, lane + 2).conjugate()
        c3 = c3 - columns * v.pick(parent.factor, rows, lane + 3).conjugate()
    return (
        v.narrow(c0) * scale * v.pick(parent.inverse_root, (row_tile, block), lane),
        v.narrow(c1) * scale * v.pick(parent.inverse_root, (row_tile, block), lane + 1),
        v.narrow(c2) * scale * v.pick(parent.inverse_root, (row_tile, block), lane + 2),
        v.narrow(c3) * scale * v.pick(parent.inverse_root, (row_tile, block), lane + 3),
    )


@inlined
def entry(data: Inputs, parent: Parent, row: int, column: int, block: int) -> Any:
    """One covariance given the parent."""
    covariance = v.pick(
        data.correlations, (tile_of(column), quad_of(row), line_of(row, block)), lane_of(column)
    )
    for level in range(len(parent.members)):
        own = v.pick(parent.factor, (level, tile_of(row), block), lane_of(row)).conjugate()
        covariance -= own * v.pick(parent.factor, (level, tile_of(column), block), lane_of(column))
    return covariance
