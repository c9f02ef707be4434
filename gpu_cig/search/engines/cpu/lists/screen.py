"""A float32 score of each survivor, with its blocks in the lanes and a margin that covers its rounding."""

from typing import Any

import numpy as np

from gpu_cig.search.engines.bound import DETERMINANT_ERRORS
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Inputs
from gpu_cig.search.engines.cpu.compiled import inlined, stage
from gpu_cig.search.engines.cpu.lanes import SPAN
from gpu_cig.search.engines.cpu.lists.arrays import AHEAD, MEMBER, PARTNER, TARGET, Batch
from gpu_cig.search.engines.cpu.logarithms import log

_VARIANCE, _ROUGH_LOG, _LOG = 0, 1, 2


@inlined
def survivor(batch: Batch, index: int) -> tuple[int, int, int]:
    at, flat = 3 * index, batch.survivors
    return v.item(flat, at + MEMBER), v.item(flat, at + PARTNER), v.item(flat, at + TARGET)


@stage
def screen(data: Inputs, pairs: np.ndarray, batch: Batch, p: int, count: int) -> int:
    """Keep those of the first `count` survivors that may match their target's best set, and give their number."""
    depth, spans = batch.tiled_rows.shape[3], batch.padded_blocks // SPAN
    if not data.logarithmic:
        return _keep(data, pairs, batch, p, count, _VARIANCE, depth, spans)
    # With their bounds as constants the loops are unrolled, which the default search is worth.
    if depth == 1 and spans == 1:
        count = _keep(data, pairs, batch, p, count, _ROUGH_LOG, 1, 1)
    elif depth == 1 and spans == 2:
        count = _keep(data, pairs, batch, p, count, _ROUGH_LOG, 1, 2)
    else:
        count = _keep(data, pairs, batch, p, count, _ROUGH_LOG, depth, spans)
    return _keep(data, pairs, batch, p, count, _LOG, depth, spans)


@inlined
def _keep(
    data: Inputs, pairs: np.ndarray, batch: Batch, p: int, count: int, score: int, depth: int, spans: int
) -> int:
    kept, blocks, width, d = 0, len(data.weights), SPAN * spans, data.d
    record, error = (1 + depth) * width, np.float32(DETERMINANT_ERRORS * batch.error)
    records, magnifiers = batch.records[p * batch.stride * record :], batch.magnifiers[p]
    weights = batch.weights[p * batch.stride * width :]
    for index in range(count):
        i, j, target = survivor(batch, index + AHEAD)
        # A pair's blocks often end in the next cache line.
        v.prefetch(pairs, (i * d + j) * blocks)
        v.prefetch(pairs, (i * d + j + 1) * blocks)
        v.prefetch(pairs, (target * d + j) * blocks)
        v.prefetch(pairs, (target * d + j + 1) * blocks)
        i, j, target = survivor(batch, index)
        magnifier = max(v.item(magnifiers, i), v.item(magnifiers, j), v.item(magnifiers, target))
        margin, gain, block = error * magnifier * magnifier, v.repeat_span(0.0), 0
        while block < width:
            own = v.span(pairs, (target * d + i) * blocks + block)
            other = v.span(pairs, (target * d + j) * blocks + block)
            pair = v.span(pairs, (i * d + j) * blocks + block)
            at = block + width
            for _ in range(depth):
                of_i, of_j = v.span(records, i * record + at), v.span(records, j * record + at)
                of_target = v.conjugate(v.span(records, target * record + at))
                own, other = own - of_target * of_i, other - of_target * of_j
                pair, at = pair - v.conjugate(of_i) * of_j, at + width
            for_i = v.real(v.span(records, i * record + block))
            for_j = v.real(v.span(records, j * record + block))
            for_target = v.real(v.span(records, target * record + block))
            own, other = own * (for_target * for_i), other * (for_target * for_j)
            gains = _gains(score, own, other, pair * (for_i * for_j), margin)
            gain, block = gain + v.span(weights, target * width + block) * gains, block + SPAN
        if not v.total(gain) < 1:
            row = np.uint64(kept)
            batch.survivors[row, MEMBER], batch.survivors[row, PARTNER] = min(i, j), max(i, j)
            batch.survivors[row, TARGET] = target
            kept += target != i and target != j and i != j
    return kept


@inlined
def _gains(score: int, own: Any, other: Any, pair: Any, margin: float) -> Any:
    """At least what the pair gains in each block. It leaves the share `determinant / apart` of the target."""
    apart = v.maximum(1.0 - v.square(pair), 0.0)
    determinant = (1.0 - v.square(own)) * apart - margin - v.square(other - own * pair)
    determinant, apart = v.maximum(determinant, 0.0), apart + margin
    if score == _VARIANCE:
        return 1.0 - determinant / apart
    if score == _LOG:
        return 0.0 - log(determinant / apart)
    # -log(x) is below (1 / x - x) / 2, and by little while x is above a half.
    return (apart - determinant) * (apart + determinant) / (2.0 * apart * determinant)
