"""The processes that share one search. A lone process is a team of one."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
import torch.distributed as dist

from gpu_cig.errors import InputError, LostProcessError
from gpu_cig.search.devices import too_many_ranks

T = TypeVar("T")


class Team:
    def __init__(self, distributed: bool) -> None:
        if distributed and not (dist.is_available() and dist.is_initialized()):
            raise InputError(
                "A distributed search needs a process group: start it with torchrun, and in Python call "
                "torch.distributed.init_process_group first."
            )
        self.rank, self.size = (dist.get_rank(), dist.get_world_size()) if distributed else (0, 1)

    def check_devices(self, device: torch.device) -> None:
        """NCCL fails obscurely on a shared GPU, so the question goes by gloo."""
        if self.size == 1:
            return
        gpu = str(torch.cuda.get_device_properties(device).uuid) if device.type == "cuda" else None
        group = dist.new_group(backend="gloo") if dist.get_backend() != "gloo" else None
        gpus = self.gather(gpu, group)
        if group is not None:
            dist.destroy_process_group(group)
        for rank, own in enumerate(gpus):
            if own is not None and gpus.index(own) < rank:
                raise InputError(too_many_ranks(f"Ranks {gpus.index(own)} and {rank} are on the same GPU"))

    def gather(self, value: T, group: Any = None) -> list[T]:
        """Every process's value, by rank."""
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size
        try:
            dist.all_gather_object(values, value, group)
        except RuntimeError as error:
            raise LostProcessError(f"Rank {self.rank} lost contact with another process: {error}") from error
        return values

    def on_leader(self, action: Callable[[], T]) -> T:
        """Act on rank 0 alone. Every process gets the result, or the error about the input."""
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = action()
            except InputError as error:
                outcome = error
        outcome = self.gather(outcome)[0]
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def shares(self, units: range) -> list[range]:
        """This process's part. One slice from each end cancels any steady drift in the cost of a unit."""
        if self.size == 1:
            return [units]
        cuts = [units.start + len(units) * part // (2 * self.size) for part in range(2 * self.size + 1)]
        if self.rank == self.size - 1:
            return [range(cuts[self.rank], cuts[self.rank + 2])]
        return [
            range(cuts[self.rank], cuts[self.rank + 1]),
            range(cuts[-self.rank - 2], cuts[-self.rank - 1]),
        ]
