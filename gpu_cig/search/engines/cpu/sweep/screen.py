"""The second sieve: a float32 score of Q ∪ {i, j}, with a margin that covers its rounding."""

from typing import Any

import numpy as np

from gpu_cig.search.engines.bound import KEY_SLACK, ROUNDING
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Inputs
from gpu_cig.search.engines.cpu.compiled import inlined
from gpu_cig.search.engines.cpu.conditioning import given
from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.engines.cpu.layout import lane_of, line_of, quad_of, tile_of
from gpu_cig.search.engines.cpu.logarithms import log_at_least, log_gain_needed
from gpu_cig.search.engines.cpu.sweep.arrays import BOOST, CORRELATION, COSINE, GAIN, GAIN_MARGIN, Scratch
from gpu_cig.search.scoring import VANISHING

# A float32 partial correlation is off by up to 8 roundings, which makes a block's gain off by up to 84
# roundings times 1 / (1 - |pair|²).
MARGIN = 128 * ROUNDING


@inlined
def needed_gain(data: Inputs, work: Scratch, tile: int, active: int, ceiling: Any) -> None:
    """Fill `needed` and `target_scale`. Gains are differences of scores, or of their logarithms."""
    blocks = len(data.weights)
    current = v.repeat64(0.0)
    for block in range(blocks):
        if data.logarithmic:
            scale = v.load(work.parent.inverse_root, (tile, block))
        else:
            left = v.load(work.parent.residual, (len(work.parent.members), tile, block))
            current = current + left * v.load(data.shares, (tile, block))
            scale = v.load(data.share_roots, (tile, block))
        # The parent's own lanes hold rounding noise, whose squares would be slow subnormal numbers.
        v.store(work.target_scale, (block,), v.where(active, scale, 0.0))
    if data.logarithmic:
        needed = log_gain_needed(data, work.parent, tile, ceiling)
    else:
        needed = current - ceiling * (1 + KEY_SLACK) - VANISHING
    # The factor covers the rounding of float32 sums over the blocks.
    needed = v.narrow(needed) * (1 - 2 * (blocks + 32) * ROUNDING)
    margin = v.narrow(current) * (0.0 if data.logarithmic else MARGIN)
    v.store(work.needed, (GAIN,), v.where(work.parent.fragile[tile], 0.0, v.maximum(needed, 0.0)))
    v.store(work.needed, (GAIN_MARGIN,), v.where(work.parent.fragile[tile], np.inf, margin))


@inlined
def fill_pairs(data: Inputs, work: Scratch, i: int, slot: int, tile: int) -> None:
    first, stop = max(0, i + 1 - WIDTH * tile), min(WIDTH, data.d - WIDTH * tile)
    for block in range(len(data.weights)):
        pair = v.narrow(given(data, work.parent, len(work.parent.members), i, tile, block))
        pair = (
            pair
            * v.load(work.parent.inverse_root, (tile, block))
            * v.pick(work.parent.inverse_root, (tile_of(i), block), lane_of(i))
        )
        v.store(work.new_pair, (block,), v.conjugate(pair))
        v.store(work.new_boost, (block,), 1.0 / v.maximum(1.0 - v.square(pair), MARGIN))
    for lane in range(first, stop):
        pairs = work.pairs[slot, WIDTH * tile + lane]
        for block in range(len(data.weights)):
            pairs[block, CORRELATION] = v.pick(work.new_pair, (block,), lane)
            pairs[block, BOOST] = v.pick(work.new_boost, (block,), lane)
    work.pair_ready[slot, tile] = True


@inlined
def _unexplained(work: Scratch, own: Any, slot: int, j: int, block: int) -> Any:
    """The covariance of j and the targets once i is given too, and j's boost."""
    at = np.uint64(slot), np.uint64(j), np.uint64(block)
    covariance = v.load(work.partial, (quad_of(j), line_of(j, block))) - own * work.pairs[at + (CORRELATION,)]
    return covariance, work.pairs[at + (BOOST,)].real


@inlined
def _add_gain(gain: Any, term: Any) -> Any:
    return gain + v.square(term[0]) * term[1]


@inlined
def _times_left(product: Any, before: Any, term: Any) -> Any:
    return product * v.maximum(before - (v.square(term[0]) + MARGIN) * term[1], 0.0)


@inlined
def pair_gains(data: Inputs, work: Scratch, i: int, slot: int, js: tuple[int, int, int, int]) -> Any:
    """What i gains together with each of four members j, in float32. The likelihood's includes its margin."""
    if not data.logarithmic:
        g0 = g1 = g2 = g3 = v.load(work.gain, (i,))
        for block in range(len(data.weights)):
            own = v.load(work.partial, (quad_of(i), line_of(i, block)))
            g0 = _add_gain(g0, _unexplained(work, own, slot, js[0], block))
            g1 = _add_gain(g1, _unexplained(work, own, slot, js[1], block))
            g2 = _add_gain(g2, _unexplained(work, own, slot, js[2], block))
            g3 = _add_gain(g3, _unexplained(work, own, slot, js[3], block))
        return g0, g1, g2, g3
    g0 = g1 = g2 = g3 = v.repeat32(0.0)
    start = 0
    for stop in data.group_ends:
        p0 = p1 = p2 = p3 = v.repeat32(1.0)
        for block in range(start, stop):
            own = v.load(work.partial, (quad_of(i), line_of(i, block)))
            before = 1.0 - v.square(own)
            p0 = _times_left(p0, before, _unexplained(work, own, slot, js[0], block))
            p1 = _times_left(p1, before, _unexplained(work, own, slot, js[1], block))
            p2 = _times_left(p2, before, _unexplained(work, own, slot, js[2], block))
            p3 = _times_left(p3, before, _unexplained(work, own, slot, js[3], block))
        weight, start = v.pick(data.single_weights, (0,), start), stop
        g0, g1 = g0 - log_at_least(p0) * weight, g1 - log_at_least(p1) * weight
        g2, g3 = g2 - log_at_least(p2) * weight, g3 - log_at_least(p3) * weight
    return g0, g1, g2, g3


@inlined
def score_sieve(work: Scratch, slot: int, j: int, gain: Any) -> int:
    """A bit for each target that the set may serve best."""
    shortfall = v.load(work.needed, (GAIN,)) - gain
    slack = v.pick(work.coupling, (slot, tile_of(j), COSINE), lane_of(j))
    return v.at_least(v.load(work.needed, (GAIN_MARGIN,)), shortfall * (slack * slack))
