"""The float64 scores, which alone decide."""

import math

import numpy as np

from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Found, Inputs, Parent
from gpu_cig.search.engines.cpu.compiled import inlined, stage
from gpu_cig.search.engines.cpu.conditioning import entry
from gpu_cig.search.engines.cpu.layout import (
    lane_of,
    tile_of,
)
from gpu_cig.search.scoring import IGNORED_BITS, VANISHING


@stage
def offer(data: Inputs, parent: Parent, i: int, j: int, target: int, found: Found) -> None:
    """Keep the set if it beats the target's best, by the order of `Best.merge`."""
    depth, key = len(parent.members), _key(data, parent, i, j, target)
    best = found.keys[tile_of(target), lane_of(target)]
    wins, undecided = key < best, key == best
    for place in range(depth + 2):
        member = parent.members[place] if place < depth else i if place == depth else j
        if undecided and member != found.sets[target, place]:
            wins, undecided = member < found.sets[target, place], False
        if wins:
            found.sets[target, place] = member
    if wins:
        found.keys[tile_of(target), lane_of(target)] = key


@inlined
def _key(data: Inputs, parent: Parent, i: int, j: int, target: int) -> float:
    """The float64 score of Q ∪ {i, j}, rounded as `scoring.to_keys` rounds it."""
    depth, score = len(parent.members), 0.0
    for block in range(len(data.weights)):
        ii = v.pick(parent.residual, (depth, tile_of(i), block), lane_of(i))
        jj = v.pick(parent.residual, (depth, tile_of(j), block), lane_of(j))
        left = v.pick(parent.residual, (depth, tile_of(target), block), lane_of(target))
        jr = entry(data, parent, j, target, block)
        if ii > VANISHING:
            ij, ir = entry(data, parent, i, j, block), entry(data, parent, i, target, block)
            inverse = 1 / ii
            jj -= (ij.conjugate() * ij).real * inverse
            jr -= ij.conjugate() * ir * inverse
            left -= (ir.conjugate() * ir).real * inverse
        if jj > VANISHING:
            left -= (jr.conjugate() * jr).real / jj
        if data.logarithmic:
            score += data.weights[block] * math.log(max(left, VANISHING))
        else:
            score += v.pick(data.shares, (tile_of(target), block), lane_of(target)) * left
    bits = np.float64(math.exp(score) if data.logarithmic else max(score, VANISHING)).view(np.int64)
    return np.int64((bits + (1 << (IGNORED_BITS - 1))) & (-1 << IGNORED_BITS)).view(np.float64)
