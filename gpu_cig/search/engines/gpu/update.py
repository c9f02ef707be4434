"""The kernel for parents whose lists are long. A program scores a few prefixes for a tile of targets, against
every last member.

Scores stay in registers, and only the lowest key of each (prefix, target) is written. All arithmetic is
float64. Complex arrays are passed as interleaved real and imaginary parts.
"""

import triton
import triton.language as tl

from gpu_cig.search import scoring
from gpu_cig.search.engines.gpu.entries import given_row, squared

_VANISHING = tl.constexpr(scoring.VANISHING)
_IGNORED_BITS = tl.constexpr(scoring.IGNORED_BITS)
_HALF_STEP = tl.constexpr(2 ** (scoring.IGNORED_BITS - 1))


@triton.jit(do_not_specialize=["n_prefixes", "n_targets", "n_blocks"])
def lowest_tagged_keys(
    correlations: tl.tensor,  # (B, d, d)
    rows: tl.tensor,  # (B, prefixes, DEPTH, d)
    residuals: tl.tensor,  # (B, prefixes, d)
    scales: tl.tensor,  # (B, prefixes, d)
    shares: tl.tensor,  # (B, d)
    group_weights: tl.tensor,  # (B,): a block's weight if it ends a group that shares a logarithm, else 0
    firsts: tl.tensor,  # (prefixes,) ascending
    targets: tl.tensor,  # (n,)
    out: tl.tensor,  # (prefixes, n)
    n_prefixes: tl.tensor,
    n_targets: tl.tensor,
    n_blocks: tl.tensor,
    d: tl.tensor,
    DEPTH: tl.constexpr,
    PARTS: tl.constexpr,  # 2 for complex numbers
    LOGARITHMIC: tl.constexpr,
    PREFIXES: tl.constexpr,
    MEMBERS: tl.constexpr,
    TARGETS: tl.constexpr,
) -> None:
    # Axes are (prefix, member, target). Indices past an end are clamped, so no load needs a mask.
    first_prefix = tl.program_id(0).to(tl.int64) * PREFIXES
    prefix_slots = first_prefix + tl.arange(0, PREFIXES)[:, None, None]
    target_slots = tl.program_id(1).to(tl.int64) * TARGETS + tl.arange(0, TARGETS)[None, None, :]
    p = tl.minimum(prefix_slots, n_prefixes - 1)
    r = tl.load(targets + tl.minimum(target_slots, n_targets - 1))
    lowest_member = tl.load(firsts + p)
    floor = tl.full((1, 1, 1), _VANISHING, tl.float64)
    best = tl.full((PREFIXES, 1, TARGETS), float("inf"), tl.float64)

    start = tl.load(firsts + first_prefix)
    while start < d:
        j = tl.minimum(start + tl.arange(0, MEMBERS)[None, :, None], d - 1)
        total = tl.zeros((PREFIXES, MEMBERS, TARGETS), tl.float64)
        product = total + 1
        for index in range(n_blocks):
            block = tl.cast(index, tl.int64)
            at = block * n_prefixes + p
            entry = correlations + ((block * d + j) * d + r) * PARTS
            real, imaginary = tl.broadcast_to(tl.load(entry), total.shape), tl.zeros_like(total)
            if PARTS == 2:
                imaginary = tl.broadcast_to(tl.load(entry + 1), total.shape)
            for level in tl.static_range(DEPTH):
                row = rows + (at * DEPTH + level) * d * PARTS
                real, imaginary = given_row(real, imaginary, row, j, r, PARTS)
            square = squared(real, imaginary, PARTS)
            scale = tl.load(scales + at * d + j)
            left = tl.load(residuals + at * d + r) - square * (scale * scale)
            if LOGARITHMIC:
                product *= tl.maximum(left, floor)
                weight = tl.load(group_weights + block)
                if weight > 0:
                    total += weight * tl.log(product)
                    product = tl.full(total.shape, 1, tl.float64)
            else:
                total += left * tl.load(shares + block * d + r)
        score = tl.exp(total) if LOGARITHMIC else tl.maximum(total, floor)
        bits = score.to(tl.int64, bitcast=True) + _HALF_STEP
        tagged = (bits >> _IGNORED_BITS << _IGNORED_BITS | j).to(tl.float64, bitcast=True)
        tagged = tl.where((j >= lowest_member) & (j != r), tagged, best)
        best = tl.minimum(best, tl.min(tagged, axis=1, keep_dims=True))
        start += MEMBERS
    inside = (prefix_slots < n_prefixes) & (target_slots < n_targets)
    tl.store(out + prefix_slots * n_targets + target_slots, best, mask=inside)
