"""What a local search costs on two CPU cores, within a factor of a few. It is for runs too long to sample."""

from math import comb

from gpu_cig.search.local.pools import pool_size


def target_seconds(d: int, n_blocks: int, n_samples: int, s_max: int) -> float:
    scans = d * (s_max + 1) ** 2 / 16 * (60 + 0.15 * n_samples + 12 * n_blocks)
    pools = n_blocks * sum(comb(pool_size(d, size), size) * (size + 2) ** 3 for size in range(1, s_max + 1))
    return 1e-9 * (scans + 2 * pools)
