"""The processes that share one search. A lone process is a team of one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
import torch.distributed as dist

from gpu_cig.errors import InputError, LostProcessError
from gpu_cig.search.devices import too_many_ranks
from gpu_cig.search.messages import from_all, from_leader

T = TypeVar("T")

_MOST_STRETCHES = 3
_LEAST_SLICE = 32  # units; shorter slices would differ much by their rounding


class Team:
    def __init__(self, distributed: bool) -> None:
        if distributed and not (dist.is_available() and dist.is_initialized()):
            raise InputError(
                "A distributed search needs a process group: start it with torchrun, and in Python call "
                "torch.distributed.init_process_group first."
            )
        self.rank, self.size = (dist.get_rank(), dist.get_world_size()) if distributed else (0, 1)

    def check_devices(self, device: torch.device) -> None:
        """NCCL fails obscurely on a shared GPU, so it cannot carry the question."""
        if self.size == 1:
            return
        gpu = str(torch.cuda.get_device_properties(device).uuid) if device.type == "cuda" else ""
        gpus = self.gather(gpu) if dist.get_backend() == "gloo" else self._gather_by_store(gpu)
        for rank, own in enumerate(gpus):
            if own and gpus.index(own) < rank:
                raise InputError(too_many_ranks(f"Ranks {gpus.index(own)} and {rank} are on the same GPU"))

    def gather(self, value: T) -> list[T]:
        """Every process's value, by rank."""
        if self.size == 1:
            return [value]
        with self._in_contact():
            return from_all(value)

    def _gather_by_store(self, text: str) -> list[str]:
        """Every rank has reached the rendezvous store. A gloo group would need each host's name to resolve."""
        store = dist.distributed_c10d._get_default_store()
        with self._in_contact():
            # The store outlives a fit, so each exchange has keys of its own.
            turn = store.add(f"gpu_cig/turns/{self.rank}", 1)
            keys = [f"gpu_cig/{turn}/{rank}" for rank in range(self.size)]
            store.set(keys[self.rank], text)
            texts = [store.get(key).decode() for key in keys]
            # Rank 0 may be the store's server, and so must not exit before all have read.
            store.set(f"{keys[self.rank]}/read", "")
            if self.rank == 0:
                store.wait([f"{key}/read" for key in keys])
        return texts

    @contextmanager
    def _in_contact(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise LostProcessError(f"Rank {self.rank} lost contact with another process: {error}") from error

    def on_leader(self, action: Callable[[], T]) -> T:
        """Act on rank 0 alone. Every process gets the result, or the error about the input."""
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = action()
            except InputError as error:
                outcome = error
        if self.size > 1:
            with self._in_contact():
                outcome = from_leader(outcome)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def shares(self, units: range, least: int = 1) -> list[range]:
        """This process's part. The cost of a unit drifts, and nearly steadily within a stretch. Slices of fewer than
        `least` units waste time."""
        if self.size == 1:
            return [units]
        count = min(_MOST_STRETCHES, max(1, len(units) // (2 * self.size * max(least, _LEAST_SLICE))))
        stretches = (units[len(units) * at // count : len(units) * (at + 1) // count] for at in range(count))
        return [part for stretch in stretches for part in self._from_both_ends(stretch)]

    def _from_both_ends(self, units: range) -> list[range]:
        """That cancels any steady drift."""
        cuts = [units.start + len(units) * part // (2 * self.size) for part in range(2 * self.size + 1)]
        if self.rank == self.size - 1:
            return [range(cuts[self.rank], cuts[self.rank + 2])]
        return [
            range(cuts[self.rank], cuts[self.rank + 1]),
            range(cuts[-self.rank - 2], cuts[-self.rank - 1]),
        ]
