"""The pass over the blocks that gives a batch of parents their angles. They share each read of the correlations."""

from typing import Any

from gpu_cig.search.engines.bound import (
    ARCSINE,
    FRAGILE_MAGNIFIER,
    KEY_SLACK,
    LEAST_NEED,
    LOG_RANGE,
    LOG_SLOPE,
    STEP_SLACK,
)
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu import octets
from gpu_cig.search.engines.cpu.arrays import Found, Inputs, Parent
from gpu_cig.search.engines.cpu.compiled import inlined, stage
from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.engines.cpu.layout import (
    QUAD,
    QUADS_IN_A_TILE,
    lane_bit,
    lane_of,
    lanes_above,
    line_of,
    quad_of,
    tile_of,
)
from gpu_cig.search.engines.cpu.lists.arrays import Batch
from gpu_cig.search.engines.cpu.logarithms import log_gain_needed
from gpu_cig.search.scoring import VANISHING


@stage
def enter(data: Inputs, parent: Parent, found: Found, batch: Batch, p: int) -> None:
    """Put a factorised parent in place p of the batch."""
    blocks, depth = len(data.weights), len(parent.members)
    width = batch.padded_blocks
    record = (1 + depth) * width
    for tile in range(len(data.searched)):
        targets = data.searched[tile]
        for member in parent.members:
            targets &= ~lane_bit(member, tile)
        keys, largest, total = v.load(found.keys, (tile,)), v.repeat32(1.0), v.repeat64(1e-300)
        for block in range(blocks):
            total = total + _importance(data, parent, tile, block)
            largest = v.maximum(v.load(parent.inverse_root, (tile, block)), largest)
        needed = 1.0 - keys * (1 + KEY_SLACK) / total
        if data.logarithmic:
            needed = log_gain_needed(data, parent, tile, keys)
        needed = v.maximum(needed, LEAST_NEED)
        magnifiers = v.where(parent.fragile[tile], FRAGILE_MAGNIFIER, largest)
        errors = magnifiers * batch.error * v.sqrt(v.narrow(1.0 / needed) + 1 / LOG_RANGE)
        batch.targets[p, tile] = targets
        v.store(batch.magnifiers, (p, tile), magnifiers)
        v.store(batch.reach_errors, (p, tile), errors)
        variable, per_need = p * batch.stride + WIDTH * tile, 1.0 / (total * needed)
        for block in range(blocks):
            scales = v.load(parent.inverse_root, (tile, block))
            weights = v.narrow(_importance(data, parent, tile, block) * per_need)
            v.store(batch.tiled_scales, (p, tile, block), scales)
            v.scatter(batch.records, variable * record + block, record, scales)
            v.scatter(batch.weights, variable * width + block, width, weights)
            for level in range(depth):
                row = v.narrow(v.load(parent.factor, (level, tile, block)))
                v.store(batch.tiled_rows, (p, tile, block, level), row)
                v.scatter(batch.records, variable * record + (1 + level) * width + block, record, row)


@inlined
def _importance(data: Inputs, parent: Parent, tile: int, block: int) -> Any:
    if data.logarithmic:
        return v.repeat64(data.weights[block])
    left = v.maximum(v.load(parent.residual, (len(parent.members), tile, block)), VANISHING)
    return left * v.load(data.shares, (tile, block))


@stage
def measure_angles(data: Inputs, batch: Batch, count: int) -> None:
    """Fill `reaches` and `couplings` for the first `count` parents, from the tile of their lowest member up."""
    tiles, lowest, depth = len(data.searched), data.d, batch.tiled_rows.shape[3]
    for p in range(count):
        lowest = min(lowest, batch.firsts[p])
    for row_tile in range(tiles):
        if not data.searched[row_tile] and row_tile < tile_of(lowest):
            continue
        first_quad = QUADS_IN_A_TILE * row_tile
        quads = min(QUADS_IN_A_TILE, data.correlations.shape[1] - first_quad)
        for tile in range(tile_of(lowest), tiles):
            for quad in range(quads):
                for line in range(batch.square.shape[1]):
                    narrowed = v.narrow(v.load(data.correlations, (tile, first_quad + quad, line)))
                    v.store(batch.square, (quad, line), narrowed)
            for p in range(count):
                if tile >= tile_of(batch.firsts[p]):
                    # The default search has one member in a parent. As a constant, it unrolls the loop.
                    if depth == 1:
                        _measure_square(data, batch, p, WIDTH * row_tile, QUAD * quads, tile, 1)
                    else:
                        _measure_square(data, batch, p, WIDTH * row_tile, QUAD * quads, tile, depth)


@inlined
def _measure_square(data: Inputs, batch: Batch, p: int, first: int, rows: int, tile: int, depth: int) -> None:
    """Two rows at a time, whose sums fit in the registers of any processor."""
    blocks, width = len(data.weights), batch.padded_blocks
    record = (1 + depth) * width
    members = lanes_above(batch.firsts[p] - 1, tile) & ~lanes_above(data.d - 1, tile)
    for row in range(0, rows, 2):
        variable = p * batch.stride + first + row
        g0 = g1 = m0 = m1 = v.repeat32(0.0)
        for block in range(blocks):
            c0 = v.load(batch.square, (quad_of(row), line_of(row, block)))
            c1 = v.load(batch.square, (quad_of(row), line_of(row, block) + 1))
            for level in range(depth):
                columns = v.load(batch.tiled_rows, (p, tile, block, level))
                at = variable * record + (1 + level) * width + block
                c0 = c0 - columns * v.item(batch.records, at).conjugate()
                c1 = c1 - columns * v.item(batch.records, at + record).conjugate()
            scales = v.load(batch.tiled_scales, (p, tile, block))
            g0, m0 = _add_block(batch, variable, record, width, block, c0 * scales, g0, m0)
            g1, m1 = _add_block(batch, variable + 1, record, width, block, c1 * scales, g1, m1)
        _store_angles(data, batch, p, first + row, tile, members, g0, m0)
        _store_angles(data, batch, p, first + row + 1, tile, members, g1, m1)


@inlined
def _add_block(
    batch: Batch, variable: int, record: int, width: int, block: int, covariance: Any, gain: Any, peak: Any
) -> Any:
    square = v.square(covariance * v.item(batch.records, variable * record + block).real)
    return gain + square * v.item(batch.weights, variable * width + block), v.maximum(square, peak)


@inlined
def _store_angles(
    data: Inputs, batch: Batch, p: int, row: int, tile: int, members: int, gain: Any, peak: Any
) -> None:
    at, members = (p * batch.stride + row) * batch.stride + WIDTH * tile, members & ~lane_bit(row, tile)
    magnifiers = v.load(batch.magnifiers, (p, tile))
    if data.logarithmic:
        gain = v.maximum(gain + peak * LOG_SLOPE, peak * (1 / LOG_RANGE))
    reach = v.sqrt(gain) + magnifiers * v.pick(batch.reach_errors, (p, tile_of(row)), lane_of(row))
    octets.store(batch.reaches, at, v.where(members, _steps(reach), 0.0))
    if row >= batch.firsts[p]:
        errors = magnifiers * batch.error * v.pick(batch.magnifiers, (p, tile_of(row)), lane_of(row))
        octets.store(batch.couplings, at, v.where(members, _steps(v.sqrt(peak) + errors), 0.0))


@inlined
def _steps(sine: Any) -> Any:
    sine = v.minimum(sine, 1.0)
    square, series = sine * sine, v.repeat32(ARCSINE[0])
    for power in range(1, len(ARCSINE)):
        series = series * square + ARCSINE[power]
    return series * sine + STEP_SLACK
