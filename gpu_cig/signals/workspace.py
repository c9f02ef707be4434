"""The device on which the samples are prepared. They stay on the host, and pass through it a slab at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

_BYTES_FOR_A_NUMBER = 64  # a slab in float64, and what is computed from it
_CPU_SLAB_NUMBERS, _CPU_KEPT_BYTES = 2**20, 2**25  # near the caches; beyond, to compute again is quicker
_KNOWN_TYPES = tuple(map(np.dtype, ("f4", "f8", "c8", "c16", "i2", "i4", "i8", "u1", "?")))


@dataclass(frozen=True)
class Workspace:
    device: torch.device = torch.device("cpu")
    memory_bytes: int = 2**30

    @property
    def slab_numbers(self) -> int:
        numbers = max(1, self.memory_bytes // _BYTES_FOR_A_NUMBER)
        return min(numbers, _CPU_SLAB_NUMBERS) if self.device.type == "cpu" else numbers

    def can_keep(self, size_bytes: int) -> bool:
        """Whether a result of this size may stay on the device between its uses."""
        most = self.memory_bytes // 4
        return size_bytes <= (min(most, _CPU_KEPT_BYTES) if self.device.type == "cpu" else most)

    def slabs(self, count: int, numbers: int) -> Iterator[slice]:
        """Of `count` things that each hold this many numbers."""
        step = max(1, self.slab_numbers // max(1, numbers))
        return (slice(start, min(count, start + step)) for start in range(0, count, step))

    def upload(self, values: np.ndarray) -> Tensor:
        """On the CPU it may be the caller's own memory: never write to it."""
        if values.dtype not in _KNOWN_TYPES:
            values = values.astype(np.complex128 if np.iscomplexobj(values) else np.float64)
        elif not values.flags.writeable or any(step < 0 or step % values.itemsize for step in values.strides):
            values = values.copy(order="K")
        return torch.from_numpy(values).to(self.device)

    def positions(self, values: np.ndarray) -> Tensor:
        return self.upload(np.asarray(values, dtype=np.int64))


def download(values: Tensor) -> np.ndarray:
    return values.numpy(force=True)


def download_into(table: np.ndarray, values: Tensor) -> None:
    torch.from_numpy(table).copy_(values)


def widened(values: Tensor) -> Tensor:
    """A copy in double precision."""
    return values.to(torch.complex128 if values.is_complex() else torch.float64, copy=True)


def narrowed(values: Tensor) -> Tensor:
    return values.to(torch.complex64 if values.is_complex() else torch.float32)


def square_in_place(values: Tensor) -> Tensor:
    """As `squared`, but it may overwrite `values`."""
    return squared(values) if values.is_complex() else values.square_()


def squared(values: Tensor) -> Tensor:
    return values.real * values.real + values.imag * values.imag if values.is_complex() else values * values
