"""The sieve's three float32 passes, each fused into one kernel. `engines/bound.py` has the reasoning.

Complex arrays are passed as interleaved real and imaginary parts. Indices past an end are clamped, so loads
need no mask. Offsets are 64-bit.
"""

import triton
import triton.language as tl

from gpu_cig.search.engines import bound
from gpu_cig.search.engines.gpu.entries import given_row, squared

_LOG_SLOPE, _LOG_RANGE = tl.constexpr(bound.LOG_SLOPE), tl.constexpr(bound.LOG_RANGE)
_STEP_SLACK, _DETERMINANT_ERRORS = tl.constexpr(bound.STEP_SLACK), tl.constexpr(bound.DETERMINANT_ERRORS)
_A10, _A8, _A6, _A4, _A2, _A0 = map(tl.constexpr, bound.ARCSINE)
_SIZES = ["n_parents", "n_blocks", "depth", "d", "first"]


@triton.jit
def _correlation(
    correlations: tl.tensor,
    rows: tl.tensor,
    scales: tl.tensor,
    block: tl.tensor,
    at: tl.tensor,  # of this block and each parent, among all (B, P)
    i: tl.tensor,
    j: tl.tensor,
    depth: tl.tensor,
    d: tl.tensor,
    PARTS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Of i and j, given each parent: its real and imaginary part."""
    scale = tl.load(scales + at * d + i) * tl.load(scales + at * d + j)
    entry = correlations + ((block * d + i) * d + j) * PARTS
    real, imaginary = tl.broadcast_to(tl.load(entry).to(tl.float32), scale.shape), tl.zeros_like(scale)
    if PARTS == 2:
        imaginary += tl.load(entry + 1).to(tl.float32)
    for level in range(depth):
        row = rows + (at * depth + level) * d * PARTS
        real, imaginary = given_row(real, imaginary, row, i, j, PARTS)
    return real * scale, imaginary * scale


@triton.jit
def _steps(square: tl.tensor, margin: tl.tensor, counts: tl.tensor) -> tl.tensor:
    sine = tl.minimum(tl.sqrt(square) + margin, 1.0)
    x = sine * sine
    angle = (((((_A10 * x + _A8) * x + _A6) * x + _A4) * x + _A2) * x + _A0) * sine + _STEP_SLACK
    return tl.where(counts, angle, 0.0).to(tl.uint8)


@triton.jit(do_not_specialize=[*_SIZES, "height", "width"])
def measure_angles(
    correlations: tl.tensor,  # (B, d, d) float64
    rows: tl.tensor,  # these seven are `Given`
    scales: tl.tensor,
    weights: tl.tensor,
    magnifiers: tl.tensor,
    pair_errors: tl.tensor,
    reach_errors: tl.tensor,
    is_target: tl.tensor,
    firsts: tl.tensor,  # (P,)
    reaches: tl.tensor,  # (P, height, width)
    couplings: tl.tensor,  # (P, width, width)
    n_parents: tl.tensor,
    n_blocks: tl.tensor,
    depth: tl.tensor,
    d: tl.tensor,
    first: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    PARTS: tl.constexpr,  # 2 for complex numbers
    LOGARITHMIC: tl.constexpr,
    PARENTS: tl.constexpr,
    ROWS: tl.constexpr,
    MEMBERS: tl.constexpr,
) -> None:
    # Axes are (parent, row, member). Parents vary fastest, so that neighbouring programs share correlations.
    program, parent_tiles, member_tiles = (
        tl.program_id(0).to(tl.int64),
        tl.cdiv(n_parents, PARENTS),
        tl.cdiv(d - first, MEMBERS),
    )
    parent_slots = program % parent_tiles * PARENTS + tl.arange(0, PARENTS)[:, None, None]
    member_slots = (
        first + program // parent_tiles % member_tiles * MEMBERS + tl.arange(0, MEMBERS)[None, None, :]
    )
    row_slots = program // parent_tiles // member_tiles * ROWS + tl.arange(0, ROWS)[None, :, None]
    p, r, j = (
        tl.minimum(parent_slots, n_parents - 1),
        tl.minimum(row_slots, d - 1),
        tl.minimum(member_slots, d - 1),
    )
    gain = tl.zeros((PARENTS, ROWS, MEMBERS), tl.float32)
    peak = tl.zeros((PARENTS, ROWS, MEMBERS), tl.float32)
    for index in range(n_blocks):
        block = tl.cast(index, tl.int64)
        at = block * n_parents + p
        real, imaginary = _correlation(correlations, rows, scales, block, at, r, j, depth, d, PARTS)
        square = squared(real, imaginary, PARTS)
        gain += square * tl.load(weights + at * d + r)
        peak = tl.maximum(peak, square)
    if LOGARITHMIC:
        gain = tl.maximum(gain + peak * _LOG_SLOPE, peak * (1 / _LOG_RANGE))
    magnifier, lowest = tl.load(magnifiers + p * d + j), tl.load(firsts + p)
    inside, is_member = (
        (parent_slots < n_parents) & (row_slots < d) & (member_slots < d),
        (j >= lowest) & (j != r),
    )
    reach = _steps(
        gain, magnifier * tl.load(reach_errors + p * d + r), is_member & (tl.load(is_target + p * d + r) != 0)
    )
    tl.store(reaches + (p * height + r) * width + j - first, reach, mask=inside)
    coupling = _steps(peak, magnifier * tl.load(pair_errors + p * d + r), is_member & (r >= lowest))
    tl.store(couplings + (p * width + r - first) * width + j - first, coupling, mask=inside & (r >= first))


@triton.jit(do_not_specialize=["n_entries", "width", "most"])
def scan_rows(
    left: tl.tensor,  # (rows, width) bytes
    lefts: tl.tensor,  # (entries,)
    right: tl.tensor,
    rights: tl.tensor,
    least: tl.tensor,  # (entries,) bytes
    count: tl.tensor,  # (1,): how many sums reach it
    cells: tl.tensor,  # (most,): the first of them, as entry · width + column
    n_entries: tl.tensor,
    width: tl.tensor,
    most: tl.tensor,
    ENTRIES: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    program, column_tiles = tl.program_id(0).to(tl.int64), tl.cdiv(width, COLUMNS)
    entry_slots = program // column_tiles * ENTRIES + tl.arange(0, ENTRIES)[:, None]
    column_slots = program % column_tiles * COLUMNS + tl.arange(0, COLUMNS)[None, :]
    entry, column = tl.minimum(entry_slots, n_entries - 1), tl.minimum(column_slots, width - 1)
    sums = tl.load(left + tl.load(lefts + entry) * width + column).to(tl.int32)
    sums += tl.load(right + tl.load(rights + entry) * width + column).to(tl.int32)
    passed = (
        (sums >= tl.load(least + entry).to(tl.int32)) & (entry_slots < n_entries) & (column_slots < width)
    )
    ones = tl.full((ENTRIES, COLUMNS), 1, tl.int64)
    places = tl.atomic_add(count + tl.zeros_like(ones), ones, mask=passed, sem="relaxed")
    tl.store(cells + places, entry * width + column, mask=passed & (places < most))


@triton.jit(do_not_specialize=[*_SIZES, "n_survivors"])
def screen_survivors(
    correlations: tl.tensor,
    rows: tl.tensor,  # these five are from `Given`
    scales: tl.tensor,
    weights: tl.tensor,
    magnifiers: tl.tensor,
    pair_errors: tl.tensor,
    parents: tl.tensor,  # these four are `Survivors`
    targets: tl.tensor,
    members: tl.tensor,
    partners: tl.tensor,
    keep: tl.tensor,  # (survivors,) bytes: whether the set may match its target's best
    n_survivors: tl.tensor,
    n_parents: tl.tensor,
    n_blocks: tl.tensor,
    depth: tl.tensor,
    d: tl.tensor,
    first: tl.tensor,
    PARTS: tl.constexpr,
    LOGARITHMIC: tl.constexpr,
    SURVIVORS: tl.constexpr,
) -> None:
    slots = tl.program_id(0).to(tl.int64) * SURVIVORS + tl.arange(0, SURVIVORS)
    n = tl.minimum(slots, n_survivors - 1)
    p, r = tl.load(parents + n), tl.minimum(tl.load(targets + n), d - 1)
    i, j = tl.minimum(first + tl.load(members + n), d - 1), tl.minimum(first + tl.load(partners + n), d - 1)
    magnifier = tl.maximum(tl.load(magnifiers + p * d + i), tl.load(magnifiers + p * d + j))
    error = tl.maximum(tl.load(pair_errors + p * d + i), tl.load(pair_errors + p * d + r))
    margin = _DETERMINANT_ERRORS * magnifier * error
    gain = tl.zeros((SURVIVORS,), tl.float32)
    for index in range(n_blocks):
        block = tl.cast(index, tl.int64)
        at = block * n_parents + p
        own, own_phase = _correlation(correlations, rows, scales, block, at, r, i, depth, d, PARTS)
        other, other_phase = _correlation(correlations, rows, scales, block, at, r, j, depth, d, PARTS)
        pair, pair_phase = _correlation(correlations, rows, scales, block, at, i, j, depth, d, PARTS)
        other -= own * pair
        if PARTS == 2:
            other += own_phase * pair_phase
            other_phase -= own * pair_phase + own_phase * pair
        apart = tl.maximum(1 - squared(pair, pair_phase, PARTS), 0.0)
        determinant = tl.maximum(1 - squared(own, own_phase, PARTS), 0.0) * apart - squared(
            other, other_phase, PARTS
        )
        left = tl.maximum(determinant - margin, 0.0) / (apart + margin)
        gains = 1 - left
        if LOGARITHMIC:
            gains = tl.where(left > 1e-30, -tl.log(tl.maximum(left, 1e-30)), 1e20)
        gain += gains * tl.load(weights + at * d + r)
    tl.store(keep + slots, tl.where(gain < 1, 0, 1).to(tl.uint8), mask=slots < n_survivors)
