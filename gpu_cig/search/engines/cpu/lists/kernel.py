"""Sieving batches of parents by their lists, and giving up on those whose lists turn out long."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_cig.search.engines.bound import PASSING, RIGHT_ANGLE
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu import octets
from gpu_cig.search.engines.cpu.arrays import Found, Inputs, Parent
from gpu_cig.search.engines.cpu.compiled import entry_point, inlined, stage
from gpu_cig.search.engines.cpu.conditioning import factorise
from gpu_cig.search.engines.cpu.decision import offer
from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.engines.cpu.layout import lane_of, tile_of
from gpu_cig.search.engines.cpu.lists.angles import enter, measure_angles
from gpu_cig.search.engines.cpu.lists.arrays import (
    BUFFERED_SURVIVORS,
    LEAST_SUM,
    MEMBER,
    PARTNER,
    TARGET,
    Batch,
)
from gpu_cig.search.engines.cpu.lists.screen import screen, survivor
from gpu_cig.search.engines.cpu.octets import LINE

_SAMPLED_ROWS, _FETCHED_BYTES = 8, 1024
_REACHES, _COUPLINGS = 0, 1
_OFFER_COST = 32  # a float64 score, in survivors


@entry_point
def sieve_parents(
    data: Inputs,
    pairs: np.ndarray,
    parent: Parent,
    batch: Batch,
    members: np.ndarray,
    firsts: np.ndarray,
    allowances: np.ndarray,
    found: Found,
) -> int:
    """Search the parents `members` with all pairs from `firsts` up. One that has more survivors than its
    allowance is given up, and its allowance turns negative. A batch that is mostly given up is the last.
    Returns how many parents were tried."""
    for start in range(0, len(members), len(batch.firsts)):
        count = min(len(batch.firsts), len(members) - start)
        for p in range(count):
            factorise(data, parent, members[start + p])
            enter(data, parent, found, batch, p)
            batch.firsts[p], batch.allowance[p] = firsts[start + p], allowances[start + p]
        measure_angles(data, batch, count)
        for p in range(count):
            _list_coupled(data, batch, p, _coupling_limit(data, batch, p))
        # The parents have much the same survivors, which stay in the cache if they take a tile in turn.
        for tile in range(len(data.searched)):
            for p in range(count):
                _sieve_tile(data, pairs, parent, batch, members[start + p], p, tile, found)
                if batch.allowance[p] < allowances[start + p] * (
                    0.75 - 1.5 * (tile + 1) / len(data.searched)
                ):
                    batch.allowance[p] = -1  # at this rate it would end far above
        given_up = 0
        for p in range(count):
            allowances[start + p] = batch.allowance[p]
            given_up += batch.allowance[p] < 0
        if 2 * given_up > count:
            return start + count
    return len(members)


@inlined
def _least_heavy(limit: int) -> int:
    return max(0, PASSING - limit + 1) // 2


@stage
def _coupling_limit(data: Inputs, batch: Batch, p: int) -> int:
    """The limit γ that leaves the least to scan, from some rows of the angles. Any limit would be right."""
    first, counts = batch.firsts[p], batch.counts
    for angle in range(RIGHT_ANGLE + 2):
        counts[_REACHES, angle] = counts[_COUPLINGS, angle] = 0
    for sample in range(_SAMPLED_ROWS):
        member = first + sample * (data.d - first) // _SAMPLED_ROWS
        target = sample * data.d // _SAMPLED_ROWS
        is_target = batch.targets[p, tile_of(target)] >> lane_of(target) & 1
        for column in range(first, data.d):
            counts[_REACHES, v.item(batch.reaches, _row(batch, p, target) + column)] += is_target
            counts[_COUPLINGS, v.item(batch.couplings, _row(batch, p, member) + column)] += 1
    for angle in range(RIGHT_ANGLE, -1, -1):
        counts[_REACHES, angle] += counts[_REACHES, angle + 1]
        counts[_COUPLINGS, angle] += counts[_COUPLINGS, angle + 1]
    best, least = RIGHT_ANGLE, np.inf
    for limit in range(RIGHT_ANGLE + 1):
        coupled = (counts[_COUPLINGS, limit + 1] + 0.5) / 2
        cost = coupled + counts[_REACHES, _least_heavy(limit)]
        if cost < least and coupled * (data.d - first) < _SAMPLED_ROWS * batch.coupled.shape[1] / 2:
            best, least = limit, cost
    return best


@inlined
def _row(batch: Batch, p: int, row: int) -> int:
    return (p * batch.stride + row) * batch.stride


@inlined
def _from(column: int, line: int) -> int:
    """The bits of a line of bytes that stand for this column or a later one."""
    return -1 << max(0, column - line)


@inlined
def _before(column: int, line: int) -> int:
    return -1 if column - line >= LINE else ~_from(column, line)


@stage
def _list_coupled(data: Inputs, batch: Batch, p: int, limit: int) -> None:
    """The pairs that it lists are set to 0 in `couplings`, so that heavy members pass them over."""
    count, batch.least_heavy[p] = 0, _least_heavy(limit)
    for i in range(batch.firsts[p], data.d - 1):
        for line in range((i + 1) & -LINE, data.d, LINE):
            bits = octets.at_least(batch.couplings, _row(batch, p, i) + line, limit + 1) & _from(i + 1, line)
            while bits:
                j, bits = line + trailing_zeros(bits), bits & (bits - 1)
                if count == batch.coupled.shape[1]:
                    batch.allowance[p] = -1
                    return
                batch.coupled[p, count, MEMBER], batch.coupled[p, count, PARTNER] = i, j
                batch.coupled[p, count, LEAST_SUM] = max(0, PASSING - batch.couplings[_row(batch, p, i) + j])
                batch.couplings[_row(batch, p, i) + j] = batch.couplings[_row(batch, p, j) + i] = 0
                count += 1
    batch.n_coupled[p] = count


@stage
def _sieve_tile(
    data: Inputs,
    pairs: np.ndarray,
    parent: Parent,
    batch: Batch,
    members: np.ndarray,
    p: int,
    tile: int,
    found: Found,
) -> None:
    """Scan parent p's two lists for one tile of targets."""
    targets, first, count = batch.targets[p, tile], batch.firsts[p], np.int64(0)
    if not targets or batch.allowance[p] < 0:
        return
    for start in range(WIDTH * tile_of(first), data.d, WIDTH):
        corner = _row(batch, p, WIDTH * tile) + start
        octets.transpose(batch.reaches, corner, batch.stride, batch.by_member, WIDTH * start)
    for index in range(batch.n_coupled[p]):
        at = np.uint64(p), np.uint64(index)
        i, j, least = (
            batch.coupled[at + (MEMBER,)],
            batch.coupled[at + (PARTNER,)],
            batch.coupled[at + (LEAST_SUM,)],
        )
        bits = (
            octets.tile_sums_at_least(batch.by_member, WIDTH * i, batch.by_member, WIDTH * j, least) & targets
        )
        while bits:
            count, bits = _add(batch, count, i, j, WIDTH * tile + trailing_zeros(bits)), bits & (bits - 1)
        if count >= BUFFERED_SURVIVORS:
            count = _decide(data, pairs, parent, batch, members, p, count, found)
    while targets and batch.allowance[p] >= 0:
        target, targets = WIDTH * tile + trailing_zeros(targets), targets & (targets - 1)
        for index in range(_list_heavy(data, batch, p, target)):
            count = _scan_partners(data, batch, p, target, v.item(batch.heavy, index), count)
            if count >= BUFFERED_SURVIVORS:
                count = _decide(data, pairs, parent, batch, members, p, count, found)
    _decide(data, pairs, parent, batch, members, p, count, found)


@inlined
def _list_heavy(data: Inputs, batch: Batch, p: int, target: int) -> int:
    """Their couplings are far apart in memory, so all are asked for before any is used."""
    count, first = 0, batch.firsts[p]
    for line in range(first & -LINE, data.d, LINE):
        bits = octets.at_least(batch.reaches, _row(batch, p, target) + line, batch.least_heavy[p])
        bits &= _from(first, line) & _before(data.d, line)
        while bits:
            member, bits = line + trailing_zeros(bits), bits & (bits - 1)
            batch.heavy[np.uint64(count)], count = member, count + 1
            for ahead in range(first & -LINE, min(data.d, first + _FETCHED_BYTES), LINE):
                v.prefetch(batch.couplings, _row(batch, p, member) + ahead)
    return count


@inlined
def _scan_partners(data: Inputs, batch: Batch, p: int, target: int, member: int, count: int) -> int:
    """The heavier member speaks for a pair."""
    reaches, couplings, first = _row(batch, p, target), _row(batch, p, member), batch.firsts[p]
    own = np.int64(v.item(batch.reaches, reaches + member))
    for line in range(first & -LINE, data.d, LINE):
        least = max(0, PASSING - own)
        bits = octets.line_sums_at_least(
            batch.reaches, reaches + line, batch.couplings, couplings + line, least
        )
        bits &= (
            ~octets.at_least(batch.reaches, reaches + line, own + 1)
            & _from(first, line)
            & _before(data.d, line)
        )
        while bits:
            count, bits = _add(batch, count, member, line + trailing_zeros(bits), target), bits & (bits - 1)
    return count


@inlined
def _add(batch: Batch, count: int, i: int, j: int, target: int) -> int:
    at = np.uint64(count)
    batch.survivors[at, MEMBER], batch.survivors[at, PARTNER], batch.survivors[at, TARGET] = i, j, target
    return count + 1


@stage
def _decide(
    data: Inputs,
    pairs: np.ndarray,
    parent: Parent,
    batch: Batch,
    members: np.ndarray,
    p: int,
    count: int,
    found: Found,
) -> int:
    """Empty the buffer of survivors, and so return 0."""
    kept = screen(data, pairs, batch, p, count) if batch.allowance[p] >= 0 else 0
    batch.allowance[p] -= count + _OFFER_COST * kept
    if kept:
        factorise(data, parent, members)
    for index in range(kept):
        i, j, target = survivor(batch, index)
        offer(data, parent, i, j, target, found)
    return 0
