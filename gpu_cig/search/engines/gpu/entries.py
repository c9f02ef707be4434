"""Arithmetic that the kernels share, in either precision. PARTS is 2 for complex numbers, and otherwise 1."""

import triton
import triton.language as tl


@triton.jit
def given_row(
    real: tl.tensor, imaginary: tl.tensor, row: tl.tensor, i: tl.tensor, j: tl.tensor, PARTS: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """The covariance of i and j, less what one Cholesky row explains of it."""
    of_i, of_j = tl.load(row + i * PARTS), tl.load(row + j * PARTS)
    real -= of_i * of_j
    if PARTS == 2:
        phase_i, phase_j = tl.load(row + i * 2 + 1), tl.load(row + j * 2 + 1)
        real -= phase_i * phase_j
        imaginary -= of_i * phase_j - phase_i * of_j
    return real, imaginary


@triton.jit
def squared(real: tl.tensor, imaginary: tl.tensor, PARTS: tl.constexpr) -> tl.tensor:
    square = real * real
    if PARTS == 2:
        square += imaginary * imaginary
    return square
