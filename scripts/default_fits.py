"""The default fit, as a child process runs it. gpu_cig is imported late, so that it can be another version's."""

from typing import Any

import numpy as np


def default_graph(data: Any) -> Any:
    from gpu_cig import learn_graph

    return learn_graph(data, device="cpu", progress=False)


def named_edges(data: Any) -> list[tuple[str, str]]:
    graph = default_graph(data)
    return [(graph.names[i], graph.names[j]) for i, j in graph.edges]


def warm_up(threads: int | None = None) -> None:
    """Load the compiled kernels, and the steps that a time series needs."""
    import torch

    from gpu_cig import learn_graph

    if threads:
        torch.set_num_threads(threads)
    noise = np.random.default_rng(0).standard_normal((8, 64, 128))
    learn_graph(noise, engine="numba", device="cpu", progress=False)
    rows = noise[..., :8].reshape(-1, 8)
    default_graph(rows + np.roll(rows, (1, 1), (0, 1)) + np.roll(rows, 1, 0))
