"""The bound of `engines/bound.py` for every pair, in sines rather than angles, and unscaled: the gain that is
needed is not 1 here."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_cig.search.engines.bound import LOG_RANGE, LOG_SLOPE
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Inputs
from gpu_cig.search.engines.cpu.compiled import inlined, stage
from gpu_cig.search.engines.cpu.conditioning import quad_given
from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.engines.cpu.layout import (
    QUAD,
    QUADS_IN_A_TILE,
    lane_bit,
    lanes_above,
    quad_of,
    tile_of,
)
from gpu_cig.search.engines.cpu.sweep.arrays import (
    COSINE,
    GAIN,
    PARTNER_REACH,
    SINE,
    Scratch,
)
from gpu_cig.search.engines.cpu.sweep.screen import MARGIN, fill_pairs


@stage
def couple(data: Inputs, work: Scratch, first: int, stop: int) -> None:
    """Fill `coupling` for the members i in [first, stop). It is 1 where nothing can be screened."""
    for tile in range(tile_of(first), len(data.searched)):
        for quad in range(quad_of(first), min(quad_of(stop - 1) + 1, QUADS_IN_A_TILE * (tile + 1))):
            m0 = m1 = m2 = m3 = v.repeat32(0.0)
            for block in range(len(data.weights)):
                p0, p1, p2, p3 = quad_given(
                    data, work.parent, quad, tile, block, v.load(work.parent.inverse_root, (tile, block))
                )
                m0, m1 = v.maximum(v.square(p0), m0), v.maximum(v.square(p1), m1)
                m2, m3 = v.maximum(v.square(p2), m2), v.maximum(v.square(p3), m3)
            _set_coupling(work, QUAD * quad, first, tile, m0)
            _set_coupling(work, QUAD * quad + 1, first, tile, m1)
            _set_coupling(work, QUAD * quad + 2, first, tile, m2)
            _set_coupling(work, QUAD * quad + 3, first, tile, m3)


@inlined
def _set_coupling(work: Scratch, i: int, first: int, tile: int, largest_square: Any) -> None:
    slot = i - QUAD * quad_of(first)
    unscreened = (
        -1 if work.parent.fragile[tile_of(i)] & lane_bit(i, tile_of(i)) else work.parent.fragile[tile]
    )
    coupling = v.where(unscreened, 1.0, v.minimum(v.sqrt(largest_square) + MARGIN, 1.0))
    v.store(work.coupling, (slot, tile, SINE), coupling)
    v.store(work.coupling, (slot, tile, COSINE), v.sqrt((1.0 - coupling) * (1.0 + coupling)))
    work.pair_ready[slot, tile] = False


@stage
def single_gains(data: Inputs, work: Scratch, tile: int, first: int, needed: Any) -> None:
    """Fill `partial`, `gain` and the reaches, for the members from `first` up."""
    zero = v.repeat32(0.0)
    for quad in range(quad_of(first), len(work.partial)):
        g0 = g1 = g2 = g3 = m0 = m1 = m2 = m3 = zero
        for block in range(len(data.weights)):
            p0, p1, p2, p3 = quad_given(
                data, work.parent, quad, tile, block, v.load(work.target_scale, (block,))
            )
            v.store(work.partial, (quad, QUAD * block), p0)
            v.store(work.partial, (quad, QUAD * block + 1), p1)
            v.store(work.partial, (quad, QUAD * block + 2), p2)
            v.store(work.partial, (quad, QUAD * block + 3), p3)
            if data.logarithmic:
                s0, s1, s2, s3 = v.square(p0), v.square(p1), v.square(p2), v.square(p3)
                weight = v.pick(data.single_weights, (0,), block)
                g0, g1, g2, g3 = g0 + s0 * weight, g1 + s1 * weight, g2 + s2 * weight, g3 + s3 * weight
                m0, m1, m2, m3 = v.maximum(s0, m0), v.maximum(s1, m1), v.maximum(s2, m2), v.maximum(s3, m3)
            else:
                g0, g1, g2, g3 = g0 + v.square(p0), g1 + v.square(p1), g2 + v.square(p2), g3 + v.square(p3)
        _set_reach(work, QUAD * quad, tile, g0, needed * m0)
        _set_reach(work, QUAD * quad + 1, tile, g1, needed * m1)
        _set_reach(work, QUAD * quad + 2, tile, g2, needed * m2)
        _set_reach(work, QUAD * quad + 3, tile, g3, needed * m3)
    for members in range(tile_of(first), len(data.searched)):
        v.transpose(work.reach, (WIDTH * members,), work.reach_by_target, (members, 0))


@inlined
def _set_reach(work: Scratch, j: int, tile: int, gain: Any, peak: Any) -> None:
    """`peak` is the needed gain times j's largest in any block; 0 for the variance criterion."""
    reach = v.sqrt(v.maximum(gain + peak * LOG_SLOPE, peak * (1 / LOG_RANGE)))
    v.store(work.gain, (j,), gain)
    v.store(work.reach, (j,), v.where(lane_bit(j, tile), np.nan, reach))


@inlined
def bound_sieve(data: Inputs, work: Scratch, i: int, slot: int, targets: int) -> int:
    """List the members j that pass the bound for one of the targets, and return their number.

    Solved for j's reach, the bound is reach_j + c·reach_i >= sqrt((1 - c²)·(needed - reach_i²)).
    """
    remaining = v.maximum(v.load(work.needed, (GAIN,)) - v.square(v.load(work.reach, (i,))), 0.0)
    v.store(work.needed, (PARTNER_REACH,), v.where(targets, v.sqrt(remaining), np.nan))
    count = 0
    for members in range(tile_of(i + 1), len(data.searched)):
        coupling, slack = (
            v.load(work.coupling, (slot, members, SINE)),
            v.load(work.coupling, (slot, members, COSINE)),
        )
        for part in (SINE, COSINE):  # the next row's
            v.prefetch(work.coupling, (((slot + 1) * len(data.searched) + members) * 2 + part) * WIDTH)
        even = odd = v.repeat32(-1.0 if data.use_bound else 0.0)
        for lane in range(0, WIDTH, 2):
            even = v.maximum(_excess(work, i, members, lane, coupling, slack), even)
            odd = v.maximum(_excess(work, i, members, lane + 1, coupling, slack), odd)
        passed = (
            v.at_least(v.maximum(even, odd), 0.0)
            & lanes_above(i, members)
            & ~lanes_above(data.d - 1, members)
        )
        work.passed[members] = passed
    for members in range(tile_of(i + 1), len(data.searched)):
        passed = work.passed[members]
        if passed and not work.pair_ready[slot, members]:
            fill_pairs(data, work, i, slot, members)
        while passed:
            work.survivors[np.uint64(count)] = j = WIDTH * members + trailing_zeros(passed)
            v.prefetch(work.pairs, (slot * data.d + j) * work.pairs.shape[2] * work.pairs.shape[3])
            passed, count = passed & (passed - 1), count + 1
    return count


@inlined
def _excess(work: Scratch, i: int, members: int, lane: int, coupling: Any, slack: Any) -> Any:
    reach = v.load(work.reach_by_target, (members, lane)) + coupling * v.pick(work.reach, (i,), lane)
    return reach - slack * v.pick(work.needed, (PARTNER_REACH,), lane)
