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
    rank, values = dist.get_rank(), [value] * dist.get_world_size()
    if dist.get_backend() != "gloo":
        dist.all_gather_object(values, value)
        return values
    own = _packed(value)
    messages = [own if other == rank else _blank() for other in range(len(values))]
    _spread({other: message[:_HEAD_BYTES] for other, message in enumerate(messages)})
    messages = [_with_room(message) for message in messages]
    _spread({other: message[_HEAD_BYTES:] for other, message in enumerate(messages)})
    return [value if other == rank else _unpacked(message) for other, message in enumerate(messages)]


def from_leader(value: Any) -> Any:
    """Rank 0's value."""
    if dist.get_backend() != "gloo":
        values = [value]
        dist.broadcast_object_list(values, 0)
        return values[0]
    is_leader = dist.get_rank() == 0
    message = _packed(value) if is_leader else _blank()
    _spread({0: message[:_HEAD_BYTES]})
    message = _with_room(message)
    _spread({0: message[_HEAD_BYTES:]})
    return value if is_leader else _unpacked(message)


def _spread(parts: dict[int, Tensor]) -> None:
    """Each from the rank that is its key."""
    for work in [dist.broadcast(part, rank, async_op=True) for rank, part in parts.items() if len(part)]:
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
