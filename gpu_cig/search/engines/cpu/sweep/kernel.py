"""The search over sets Q ∪ {i, j}, sixteen targets at a time.

Most sets fail a bound, and most of the others a float32 score. Both only ever let too much through, so
the result is that of scoring every set in float64.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.arrays import Found, Inputs
from gpu_cig.search.engines.cpu.compiled import entry_point, stage, take_turn
from gpu_cig.search.engines.cpu.conditioning import factorise
from gpu_cig.search.engines.cpu.decision import offer
from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.engines.cpu.layout import (
    QUAD,
    lane_bit,
    lane_of,
    quad_of,
    tile_of,
)
from gpu_cig.search.engines.cpu.sweep.arrays import (
    GAIN,
    SPARE_ROWS,
    Scratch,
)
from gpu_cig.search.engines.cpu.sweep.bound import bound_sieve, couple, single_gains
from gpu_cig.search.engines.cpu.sweep.screen import needed_gain, pair_gains, score_sieve


@entry_point
def sweep_parents(
    data: Inputs,
    work: Scratch,
    parents: np.ndarray,
    firsts: np.ndarray,
    stops: np.ndarray,
    turns: np.ndarray,
    found: Found,
) -> None:
    """Search each parent with the members i from its first up to its stop. A free thread takes the next turn."""
    rows, turn, own = len(work.coupling) - SPARE_ROWS, -1, take_turn(turns)
    for index in range(len(parents)):
        for first in range(firsts[index], stops[index], rows):
            turn += 1
            if turn == own:
                stop = min(first + rows, stops[index])
                factorise(data, work.parent, parents[index])
                couple(data, work, first, stop)
                for tile in range(len(work.parent.fragile)):
                    active = data.searched[tile]
                    for member in work.parent.members:
                        active &= ~lane_bit(member, tile)
                    if active:
                        needed_gain(data, work, tile, active, v.load(found.keys, (tile,)))
                        single_gains(data, work, tile, first, v.load(work.needed, (GAIN,)))
                        _search_pairs(data, work, tile, first, stop, active, found)
                own = take_turn(turns)


@stage
def _search_pairs(
    data: Inputs, work: Scratch, tile: int, first: int, stop: int, active: int, found: Found
) -> None:
    """Try every j above each i in [first, stop), for the active targets of one tile."""
    for i in range(first, stop):
        slot, targets = i - QUAD * quad_of(first), active & ~lane_bit(i, tile)
        count = bound_sieve(data, work, i, slot, targets)
        for at in range(0, count, QUAD):
            # A last, short group repeats its last member.
            listed, last = work.survivors, count - 1
            js = listed[at], listed[min(at + 1, last)], listed[min(at + 2, last)], listed[min(at + 3, last)]
            g0, g1, g2, g3 = pair_gains(data, work, i, slot, js)
            # A tile of bits for each of the four.
            passed = score_sieve(work, slot, js[0], g0) & targets
            passed |= (score_sieve(work, slot, js[1], g1) & targets) << WIDTH
            passed |= (score_sieve(work, slot, js[2], g2) & targets) << 2 * WIDTH
            passed |= (score_sieve(work, slot, js[3], g3) & targets) << 3 * WIDTH
            while passed:
                bit = trailing_zeros(passed)
                passed &= passed - 1
                place, target = at + tile_of(bit), WIDTH * tile + lane_of(bit)
                if place < count and listed[place] != target:
                    offer(data, work.parent, i, listed[place], target, found)
