"""Python values between the processes of the default group.

torch sends an object's length before the object, and on gloo each exchange takes as long as a small round of growth.
So there the length goes with the first bytes, which are most often all. The processes of a group trust each other.
"""

import pickle
from typing import Any

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

_HEAD_BYTES, _LENGTH_BYTES = 2**16, 8


def from_all(value: Any) -> list[Any]:
    """Every process's value, by rank."""
    if dist.get_backend() == "gloo":
        return _from_the_first(dist.get_world_size(), value)
    values = [value] * dist.get_world_size()
    dist.all_gather_object(values, value)
    return values


def from_leader(value: Any) -> Any:
    """Rank 0's value."""
    if dist.get_backend() == "gloo":
        return _from_the_first(1, value)[0]
    values = [value]
    dist.broadcast_object_list(values, 0)
    return values[0]


def _from_the_first(senders: int, value: Any) -> list[Any]:
    """The values of so many ranks, from rank 0 up."""
    rank = dist.get_rank()
    messages = [_packed(value) if sender == rank else _blank() for sender in range(senders)]
    _spread([message[:_HEAD_BYTES] for message in messages])
    messages = [_with_room(message) for message in messages]
    _spread([message[_HEAD_BYTES:] for message in messages])
    return [value if sender == rank else _unpacked(message) for sender, message in enumerate(messages)]


def _spread(parts: list[Tensor]) -> None:
    """Each from the rank that is its place."""
    for work in [dist.broadcast(part, rank, async_op=True) for rank, part in enumerate(parts) if len(part)]:
        work.wait()


def _blank() -> Tensor:
    return torch.empty(_HEAD_BYTES, dtype=torch.uint8, device="cpu")


def _packed(value: Any) -> Tensor:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    message = np.zeros(max(_HEAD_BYTES, _LENGTH_BYTES + len(data)), np.uint8)
    message[:_LENGTH_BYTES].view("<i8")[0] = len(message)
    message[_LENGTH_BYTES:][: len(data)] = np.frombuffer(data, np.uint8)
    return torch.from_numpy(message)


def _with_room(message: Tensor) -> Tensor:
    """For all that its head announces."""
    length = int(message.numpy()[:_LENGTH_BYTES].view("<i8")[0])
    return (
        message if len(message) == length else torch.cat([message, message.new_empty(length - len(message))])
    )


def _unpacked(message: Tensor) -> Any:
    return pickle.loads(message.numpy()[_LENGTH_BYTES:].data)
