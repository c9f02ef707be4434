"""Whether a step of growth runs as torch, or as a compiled kernel on the CPU."""

import sys
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from gpu_cig.search.devices import installed
from gpu_cig.search.problem import Problem

if TYPE_CHECKING:
    from gpu_cig.growth.cpu.kernels import Kernels

GROUP = 16  # the blocks in a kernel's vector
FEWEST_BLOCKS = 4  # with fewer, most of the vector would be idle
# The numbers that torch goes through while the kernels load: with the compiler, and where that is there already.
_LOADING_NUMBERS, _FEW_CORRELATIONS = 3 * 10**7, 30_000


class Backend:
    """Nobody knows beforehand how far a graph grows. So torch starts, and gives way once it has done as much
    work as loading the kernels takes. If `compiled` code is at hand, only a small problem waits for that."""

    def __init__(self, problem: Problem, memory_bytes: int, compiled: bool = False) -> None:
        self.problem, self.memory_bytes = problem, memory_bytes
        self._has_kernels = (
            problem.device.type == "cpu"
            and problem.correlations is not None
            and not problem.correlations.is_complex()
            and problem.n_blocks >= FEWEST_BLOCKS
            and 8 * whole_groups(problem.n_blocks) * problem.d**2 <= memory_bytes // 2
            and installed("numba")
        )
        self.compiled = compiled and problem.n_blocks * problem.d**2 > _FEW_CORRELATIONS
        self._numbers_left = 0 if self.compiled else _LOADING_NUMBERS

    def padded(self, n_blocks: int) -> int:
        """The length of an axis of blocks that either kind of step may meet."""
        return whole_groups(n_blocks) if self._has_kernels else n_blocks

    def threads_for(self, sizes: np.ndarray, partners: np.ndarray | int) -> int:
        """The kernels' threads for nodes with so many neighbours and partners; 0 if torch is to do the step."""
        if not self._has_kernels:
            return 0
        self._numbers_left -= self.problem.n_blocks * int(((sizes + 4) * (sizes + partners)).sum())
        factor_bytes = 8 * GROUP * (int(sizes.max(initial=0)) + 10) ** 2
        threads = min(torch.get_num_threads(), self.memory_bytes // 4 // factor_bytes)
        return threads if self._numbers_left <= 0 else 0

    @cached_property
    def kernels(self) -> "Kernels":
        from gpu_cig.growth.cpu.kernels import Kernels

        return Kernels(self.problem)


def kernels_are_loaded() -> bool:
    return "gpu_cig.growth.cpu.kernels" in sys.modules


def whole_groups(n_blocks: int) -> int:
    return -(-n_blocks // GROUP) * GROUP
