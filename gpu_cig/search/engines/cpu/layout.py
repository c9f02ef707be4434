"""Where things stand in the kernel's arrays.

Columns come in tiles of WIDTH lanes, and rows in quads, which the innermost loops keep in four registers.
"""

from gpu_cig.search.engines.cpu.compiled import inlined
from gpu_cig.search.engines.cpu.lanes import WIDTH

QUAD = 4
QUADS_IN_A_TILE = WIDTH // QUAD
_LANE_BITS, _QUAD_BITS = WIDTH.bit_length() - 1, QUAD.bit_length() - 1


@inlined
def tile_of(column: int) -> int:
    return column >> _LANE_BITS


@inlined
def lane_of(column: int) -> int:
    return column & (WIDTH - 1)


@inlined
def quad_of(row: int) -> int:
    return row >> _QUAD_BITS


@inlined
def line_of(row: int, block: int) -> int:
    """Within a quad, the four rows of one block follow those of the last."""
    return QUAD * block + (row & (QUAD - 1))


@inlined
def lane_bit(column: int, tile: int) -> int:
    return 1 << lane_of(column) if tile_of(column) == tile else 0


@inlined
def lanes_above(column: int, tile: int) -> int:
    return -1 << min(WIDTH, max(0, column + 1 - WIDTH * tile))
