"""Joining the process group that torchrun describes in the environment."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from gpu_cig.errors import LostProcessError, warn

# Long enough for the slowest process to read a large file. A process that dies is noticed sooner.
_TIMEOUT = timedelta(minutes=10)


@contextmanager
def process_group(method: dict[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield this process's rank, and the method's options with its device filled in."""
    launched = all(name in os.environ for name in ("RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT"))
    if not (launched and method.get("distributed", True)):
        yield 0, method
        return
    import torch.distributed as dist

    from gpu_cig.options import Options
    from gpu_cig.search.devices import current
    from gpu_cig.search.strategy import device_for

    method = method | {"distributed": True}
    doubts: list[str] = []
    device = device_for(Options(**method), doubts)
    for doubt in doubts:
        warn(doubt)
    backend = "nccl" if device.type == "cuda" else "gloo"
    with current(device):
        try:
            dist.init_process_group(backend, timeout=_TIMEOUT)
        except RuntimeError as error:
            raise LostProcessError(f"The process group did not form: {error}") from error
        try:
            yield dist.get_rank(), method | {"device": str(device)}
        except BaseException:
            # NCCL would wait here for ranks that are still working, and the error would go unseen. Gloo does
            # not wait, and its threads can abort a process that exits with them running.
            if backend == "gloo":
                dist.destroy_process_group()
            raise
        dist.destroy_process_group()
