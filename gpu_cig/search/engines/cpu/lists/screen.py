"""A float32 score of each survivor, with its blocks in the lanes and a margin that covers its rounding."""

from typing import Any

import numpy as np

from gpu_cig.search.engines.bound import DETERMINANT_ERRORS
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Inputs
from gpu_cig.search.engines.cpu.compiled import inlined, stage
from gpu_cig.search.engines.cpu.lanes import SPAN
from gpu_cig.search.engines.cpu.lists.arrays import MEMBER, PARTNER, TARGET, Batch
from gpu_cig.search.engines.cpu.logarithms import log

_AHEAD = 8  # survivors


@inlined
def survivor(batch: Batch, index: int) -> tuple[int, int, int]:
    row = np.uint64(index)
    return batch.survivors[row, MEMBER], batch.survivors[row, PARTNER], batch.survivors[row, TARGET]


@stage
def screen(data: Inputs, pairs: np.ndarray, batch: Batch, p: int, count: int) -> int:
    """Keep those of the first `count` survivors that may match their target's best set, and give their number."""
    kept, blocks, depth = 0, len(data.weights), batch.tiled_rows.shape[3]
    record, error = (1 + depth) * blocks, np.float32(DETERMINANT_ERRORS * batch.error)
    records, magnifiers = batch.records[p * batch.stride * record :], batch.magnifiers[p]
    for index in range(count):
        i, j, target = survivor(batch, min(index + _AHEAD, count - 1))
        v.prefetch(pairs, (i * data.d + j) * blocks)
        v.prefetch(pairs, (target * data.d + j) * blocks)
        v.prefetch(records, j * record)
        i, j, target = survivor(batch, index)
        magnifier = max(v.item(magnifiers, i), v.item(magnifiers, j), v.item(magnifiers, target))
        margin, gain, block = error * magnifier * magnifier, np.float32(0), 0
        while block < blocks:
            own = v.span(pairs, (target * data.d + i) * blocks + block)
            other = v.span(pairs, (target * data.d + j) * blocks + block)
            pair = v.span(pairs, (i * data.d + j) * blocks + block)
            at = block + blocks
            while at < record:
                of_i, of_j = v.span(records, i * record + at), v.span(records, j * record + at)
                of_target = v.conjugate(v.span(records, target * record + at))
                own, other = own - of_target * of_i, other - of_target * of_j
                pair, at = pair - v.conjugate(of_i) * of_j, at + blocks
            for_i, for_j = (
                v.real(v.span(records, i * record + block)),
                v.real(v.span(records, j * record + block)),
            )
            for_target = v.real(v.span(records, target * record + block))
            own, other, pair = (
                own * (for_target * for_i),
                other * (for_target * for_j),
                pair * (for_i * for_j),
            )
            counted = ~(-1 << min(SPAN, blocks - block))
            weights = v.span(batch.weights, (p * batch.stride + target) * blocks + block)
            gain += v.total(v.where(counted, weights * _gains(data, own, other, pair, margin, counted), 0.0))
            block += SPAN
        if not gain < 1:
            batch.survivors[kept, MEMBER], batch.survivors[kept, PARTNER] = min(i, j), max(i, j)
            batch.survivors[kept, TARGET] = target
            kept += target != i and target != j and i != j
    return kept


@inlined
def _gains(data: Inputs, own: Any, other: Any, pair: Any, margin: float, counted: int) -> Any:
    """At least what the pair gains in each block. It leaves the share `determinant / apart` of the target."""
    apart = v.maximum(1.0 - v.square(pair), 0.0)
    determinant = v.maximum(1.0 - v.square(own), 0.0) * apart - v.square(other - own * pair)
    determinant, apart = v.maximum(determinant - margin, 0.0), apart + margin
    if not data.logarithmic:
        return 1.0 - determinant / apart
    if v.at_least(apart * 0.5, determinant) & counted:
        return 0.0 - log(determinant / apart)
    # -log(x) is below (1 / x - x) / 2, and by little while x is above a half.
    return (apart - determinant) * (apart + determinant) / (2.0 * apart * determinant)
