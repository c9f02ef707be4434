"""The arrays that both kernels use, in the tiles and quads of `layout.py`. T is the number of tiles."""

import math
from typing import NamedTuple, Self

import numpy as np
import torch

from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.problem import Problem
from gpu_cig.search.scoring import BLOCKS_IN_A_FLOAT32_PRODUCT
from gpu_cig.search.table import Best

_CACHE_LINE = 64


def aligned(dtype: torch.dtype, *shape: int) -> np.ndarray:
    """Unset numbers that start a cache line. numpy asks for huge pages, which scattered reads need."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(str(dtype).removeprefix("torch.")).reshape(shape)


def _tiled(source: np.ndarray, dtype: torch.dtype) -> np.ndarray:
    """(..., d) as (T, ..., 16), padded with zeros."""
    tiles = aligned(dtype, -(-source.shape[-1] // WIDTH), *source.shape[:-1], WIDTH)
    for index, tile in enumerate(tiles):
        columns = source[..., index * WIDTH : (index + 1) * WIDTH]
        tile[..., : columns.shape[-1]] = columns
        tile[..., columns.shape[-1] :] = 0
    return tiles


def _in_quads(correlations: torch.Tensor) -> np.ndarray:
    blocks, d, _ = correlations.shape
    tiles = aligned(correlations.dtype, -(-d // WIDTH), -(-d // 4), blocks, 4, WIDTH)
    tiles[-1] = tiles[:, -1] = 0
    for index, tile in enumerate(torch.from_numpy(tiles)):
        for place in range(4):
            part = correlations[:, place::4, index * WIDTH : (index + 1) * WIDTH].transpose(0, 1)
            tile[: len(part), :, place, : part.shape[2]] = part
    return tiles.reshape(*tiles.shape[:2], 4 * blocks, WIDTH)


class Inputs(NamedTuple):
    """Shared by all threads, and only read."""

    d: int
    correlations: np.ndarray  # (T, quads, 4 B, 16)
    shares: np.ndarray  # (T, B, 16)
    share_roots: np.ndarray  # the same in float32, as square roots
    weights: np.ndarray  # (B,)
    single_weights: np.ndarray  # the same in float32, in tiles
    searched: np.ndarray  # (T,) a bit for each lane that is a target
    group_ends: np.ndarray  # of the runs of blocks that share a logarithm
    logarithmic: bool
    use_bound: bool

    @classmethod
    def of(cls, problem: Problem, use_bound: bool) -> Self:
        targets = problem.targets.numpy()
        searched = np.zeros(-(-problem.d // WIDTH), dtype=np.int64)
        np.bitwise_or.at(searched, targets // WIDTH, 1 << targets % WIDTH)
        return cls(
            problem.d,
            _in_quads(problem.dense),
            _tiled(problem.shares.numpy(), torch.float64),
            _tiled(np.sqrt(problem.shares.numpy()), torch.float32),
            problem.weights.numpy(),
            _tiled(problem.weights.numpy(), torch.float32),
            searched,
            np.array(problem.weight_groups(BLOCKS_IN_A_FLOAT32_PRODUCT), dtype=np.int64),
            problem.logarithmic,
            use_bound,
        )


class Found(NamedTuple):
    """One thread's best sets, by column."""

    keys: np.ndarray  # (T, 16)
    sets: np.ndarray  # (16 T, size)

    @classmethod
    def of(cls, problem: Problem, best: Best) -> Self:
        columns = -(-problem.d // WIDTH) * WIDTH
        keys, sets = np.ones(columns), np.zeros((columns, best.sets.shape[1]), dtype=np.int64)
        keys[problem.targets.numpy()], sets[problem.targets.numpy()] = best.keys.numpy(), best.sets.numpy()
        return cls(keys.reshape(-1, WIDTH), sets)

    def as_best(self, problem: Problem) -> Best:
        targets = problem.targets.numpy()
        return Best(torch.from_numpy(self.keys.ravel()[targets]), torch.from_numpy(self.sets[targets]))


class Parent(NamedTuple):
    """One thread's factorisation of a parent Q. A set is Q and two more members i < j."""

    members: np.ndarray  # (k,)
    factor: np.ndarray  # (k, T, B, 16) Cholesky rows
    residual: np.ndarray  # (k + 1, T, B, 16) variances given the first members
    inverse_root: np.ndarray  # (T, B, 16) 1 / sqrt(variance given Q)
    fragile: np.ndarray  # (T,) a bit for each lane whose variance given Q is too small to screen

    @classmethod
    def of(cls, problem: Problem, depth: int) -> Self:
        shape = -(-problem.d // WIDTH), problem.n_blocks, WIDTH
        residual = aligned(torch.float64, depth + 1, *shape)
        residual[0] = 1
        factor, inverse_root = aligned(problem.dense.dtype, depth, *shape), aligned(torch.float32, *shape)
        return cls(np.full(depth, -1, np.int64), factor, residual, inverse_root, np.zeros(shape[0], np.int64))

    @staticmethod
    def size_in_bytes(problem: Problem, depth: int) -> int:
        return (problem.d + WIDTH) * problem.n_blocks * ((depth + 1) * (problem.dense.element_size() + 8) + 4)
