"""A Cholesky factor in the lanes, and more rows solved against it, four rows by two columns at a time."""

from typing import Any, NamedTuple, Self

import numpy as np
import torch

from gpu_cig.growth.regression import RIDGE
from gpu_cig.search.engines.cpu import lanes as v
from gpu_cig.search.engines.cpu.compiled import inlined, stage

TILE = 4
_POSITIVE = 1e-300


class Factor(NamedTuple):
    """One thread's scratch. An odd number of members is padded with one that is correlated with nothing."""

    members: np.ndarray  # (k,)
    rows: np.ndarray  # (k + TILE, k, WIDTH): the factor below its diagonal, and last the tile being solved
    scales: np.ndarray  # (k, WIDTH): the inverse of its diagonal
    squares: np.ndarray  # (TILE, WIDTH): see `solve_tile`
    tile: np.ndarray  # (TILE,): what each row of the tile stands for
    places: np.ndarray  # (d,): each variable's place among the members, or -1

    @classmethod
    def of(cls, most: int, d: int) -> Self:
        size = most + TILE | 1  # odd, so that rows do not compete for the same sets of the cache
        shapes = (size + TILE, size), (size,), (TILE,)
        rows, scales, squares = (aligned(*shape, v.WIDTH) for shape in shapes)
        members, tile = np.zeros(size, np.int64), np.zeros(TILE, np.int64)
        return cls(members, rows, scales, squares, tile, np.full(d, -1, np.int64))


def aligned(*shape: int) -> np.ndarray:
    """Unlike numpy's, torch's arrays start on a cache line."""
    return torch.empty(shape, dtype=torch.float64, device="cpu").numpy()


@inlined
def first_tile_row(factor: Factor) -> int:
    return len(factor.rows) - TILE


@inlined
def fill_row(table: Any, group: int, variable: int, count: int, stop: int, factor: Factor, row: int) -> None:
    """The variable's correlations with the first `count` members, and zeros up to `stop`."""
    for column in range(count):
        member = v.item(factor.members, column)
        v.store(factor.rows, (row, column), v.load(table, (group, variable, member)))
    for column in range(count, stop):
        v.store(factor.rows, (row, column), v.repeat64(0.0))


@inlined
def _reduce(rows: Any, first: int, column: int, start: int) -> None:
    """From two columns of four rows, take what the columns from `start` up to them explain."""
    for lane in range(0, v.WIDTH, v.PART):
        (a0, b0), (a1, b1) = _two(rows, first, column, lane), _two(rows, first + 1, column, lane)
        (a2, b2), (a3, b3) = _two(rows, first + 2, column, lane), _two(rows, first + 3, column, lane)
        for earlier in range(start, column):
            a, b = v.load_part(rows, (column, earlier), lane), v.load_part(rows, (column + 1, earlier), lane)
            x = v.load_part(rows, (first, earlier), lane)
            a0, b0 = a0 - x * a, b0 - x * b
            x = v.load_part(rows, (first + 1, earlier), lane)
            a1, b1 = a1 - x * a, b1 - x * b
            x = v.load_part(rows, (first + 2, earlier), lane)
            a2, b2 = a2 - x * a, b2 - x * b
            x = v.load_part(rows, (first + 3, earlier), lane)
            a3, b3 = a3 - x * a, b3 - x * b
        _store_two(rows, first, column, lane, a0, b0)
        _store_two(rows, first + 1, column, lane, a1, b1)
        _store_two(rows, first + 2, column, lane, a2, b2)
        _store_two(rows, first + 3, column, lane, a3, b3)


@inlined
def _two(rows: Any, row: int, column: int, lane: int) -> Any:
    return v.load_part(rows, (row, column), lane), v.load_part(rows, (row, column + 1), lane)


@inlined
def _store_two(rows: Any, row: int, column: int, lane: int, left: Any, right: Any) -> None:
    v.store_part(rows, (row, column), lane, left)
    v.store_part(rows, (row, column + 1), lane, right)


@inlined
def _finish(factor: Factor, first: int, stop: int, column: int) -> None:
    """Two reduced columns of the rows from `first` up to `stop`."""
    rows, link = factor.rows, v.load(factor.rows, (column + 1, column))
    left_scale, right_scale = v.load(factor.scales, (column,)), v.load(factor.scales, (column + 1,))
    for row in range(first, stop):
        left = v.load(rows, (row, column)) * left_scale
        v.store(rows, (row, column), left)
        v.store(rows, (row, column + 1), (v.load(rows, (row, column + 1)) - left * link) * right_scale)


@stage
def _substitute(factor: Factor, first: int, start: int, stop: int) -> None:
    for column in range(start, stop, 2):
        _reduce(factor.rows, first, column, start)
        _finish(factor, first, first + TILE, column)


@inlined
def _set_scale(factor: Factor, column: int, pivot: Any) -> int:
    positive = v.at_least(pivot, _POSITIVE)
    v.store(factor.scales, (column,), v.where(positive, 1.0 / v.sqrt(pivot), 0.0))
    return positive


@stage
def factorise(table: Any, group: int, size: int, factor: Factor) -> int:
    """Of the first `size` members. Returns a bit for each lane in which rounding did not defeat the ridge."""
    rows, sound = factor.rows, -1
    for first in range(0, size, TILE):
        for row in range(first, first + TILE):
            fill_row(table, group, factor.members[row], row if row < size else 0, first + TILE, factor, row)
            v.store(rows, (row, row), v.repeat64(1 + RIDGE))
        _substitute(factor, first, np.int64(0), first)
        for column in range(first, min(first + TILE, size), 2):
            _reduce(rows, first, column, 0)
            sound &= _set_scale(factor, column, v.load(rows, (column, column)))
            link = v.load(rows, (column + 1, column)) * v.load(factor.scales, (column,))
            v.store(rows, (column + 1, column), link)
            sound &= _set_scale(factor, column + 1, v.load(rows, (column + 1, column + 1)) - link * link)
            _finish(factor, column + 2, first + TILE, column)
    return sound


@stage
def solve_tile(factor: Factor, filled: int, start: int, size: int) -> None:
    """Put the tile's `filled` rows, which are zero before column `start`, into the members' orthonormal basis.

    `squares` gets their squared lengths without the last member's coordinate.
    """
    rows, first, start = factor.rows, first_tile_row(factor), start & -2
    for row in range(first + filled, first + TILE):
        for column in range(start, size + 1):
            v.store(rows, (row, column), v.repeat64(0.0))
    _substitute(factor, first, start, size)
    s0 = s1 = s2 = s3 = v.repeat64(0.0)
    for column in range(start, size - 1):
        s0, s1 = (
            s0 + v.square(v.load(rows, (first, column))),
            s1 + v.square(v.load(rows, (first + 1, column))),
        )
        s2 = s2 + v.square(v.load(rows, (first + 2, column)))
        s3 = s3 + v.square(v.load(rows, (first + 3, column)))
    for row, total in enumerate((s0, s1, s2, s3)):
        v.store(factor.squares, (row,), total)
