"""Calls into the R packages huge and BDgraph. One R process stays up, so that no fit is charged its start."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np


@cache
def _server() -> subprocess.Popen[str]:
    command = ["Rscript", str(Path(__file__).with_name("peers.R"))]
    try:
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    except FileNotFoundError:
        raise RuntimeError("R is not installed; on Debian, install r-cran-huge and r-cran-bdgraph") from None


def _ask(task: str, samples: np.ndarray, seed: int, argument: object) -> np.ndarray:
    server = _server()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix"
        samples.T.tofile(path)
        print(task, *samples.shape, seed, argument, path, sep="\t", file=server.stdin, flush=True)
        if "done\n" not in iter(server.stdout.readline, ""):
            _server.cache_clear()
            raise RuntimeError(f"R stopped during {task}")
        return np.fromfile(path)


def _edges(adjacency: np.ndarray, d: int) -> list[list[int]]:
    joined = adjacency.reshape(d, d) != 0
    return np.argwhere(np.triu(joined | joined.T, 1)).tolist()


def fit(method: str, samples: np.ndarray, penalty: float = 0.0) -> list[list[int]]:
    return _edges(_ask(method, samples, 0, penalty), samples.shape[1])


def generate(package: str, graph: str, rows: int, d: int, seed: int) -> tuple[np.ndarray, list[list[int]]]:
    """Samples (rows, d) and their edges, from a package's own generator at its defaults."""
    answer = _ask(package, np.zeros((rows, d)), seed, graph)
    return answer[: rows * d].reshape(d, rows).T.copy(), _edges(answer[rows * d :], d)
