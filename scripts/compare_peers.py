"""Compare learn_graph with other packages on the same data, in a Markdown table.

Needs the `peers` extra, R with huge and BDgraph, and Linux or macOS. docs/comparison.md gives the protocol.
"""

import argparse
import contextlib
import multiprocessing
import os
import signal
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import r_peers
from peer_methods import METHODS, Estimate, Method, Penalty
from threadpoolctl import threadpool_limits

from gpu_cig.experiments import compare_edges, simulate
from gpu_cig.experiments.settings import BENCHMARKS, LARGE_DEGREES

SIMULATED = BENCHMARKS | LARGE_DEGREES | {f"flipping-{d}": {"d": d} for d in (30, 120, 240)}
FROM_R = {
    f"{package}-{graph}": (package, graph)
    for package in ("huge", "bdgraph")
    for graph in ("hub", "scale-free", "cluster", "random")
}
LIBRARIES = list(dict.fromkeys(method.library for method in METHODS))
HEADER = "| Case | Runs | Method | Penalty from | F1 | FDR | Seconds | Penalty |\n|---|--:|---|---|--:|--:|--:|---|"
NETSIM_GROUP = 5
WARM_UP_SECONDS = 600


@dataclass(frozen=True)
class Dataset:
    blocks: np.ndarray  # (B, L, d)
    edges: list[tuple[int, int]]


class FitError(Exception):
    """A method gave no graph. The message goes in its row."""


def load(case: str, seed: int, netsim: Path | None) -> Dataset:
    """A simulation or, for NetSim, the seed-th group of subjects."""
    if case in SIMULATED:
        simulation = simulate(**SIMULATED[case], seed=seed)
        return Dataset(simulation.blocks, simulation.edges)
    if case in FROM_R:
        samples, edges = r_peers.generate(*FROM_R[case], rows=400, d=100, seed=seed)
        return Dataset(samples[None], edges)
    subjects = np.load(netsim / "netsim4.npy")[seed * NETSIM_GROUP : (seed + 1) * NETSIM_GROUP]
    edges = np.loadtxt(netsim / "netsim4_edges.csv", delimiter=",", skiprows=1, dtype=int)
    return Dataset(subjects[..., 0].transpose(0, 2, 1).astype(float), edges.tolist())


def timed(fit: Callable[[], Estimate], repeat: bool) -> tuple[Estimate, float]:
    """One timing of a fit under a second is noisy, so with `repeat` it is the median of up to five."""
    seconds: list[float] = []
    while not seconds or (repeat and len(seconds) < 5 and sum(seconds) < 1):
        start = time.perf_counter()
        estimate = fit()
        seconds.append(time.perf_counter() - start)
    return estimate, statistics.median(seconds)


def serve(connection: Connection, blas_threads: int | None) -> None:
    os.setsid()  # so that the processes of a cross-validation can be ended with this one
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # GGLasso prints a line for each fit
    warnings.simplefilter("ignore")
    with contextlib.suppress(EOFError, ConnectionError):  # the parent has gone
        while True:
            fit, repeat = connection.recv()
            try:
                with threadpool_limits(blas_threads):
                    connection.send(timed(fit, repeat))
            except Exception as error:
                connection.send(FitError(f"failed: {type(error).__name__}: {error}"))


class Worker:
    """A child process that keeps one method warm, and is ended if a fit passes the time limit."""

    def __init__(self, method: Method, limit_seconds: float, blas_threads: int) -> None:
        self.method, self.limit_seconds = method, limit_seconds
        self.blas_threads = None if method.library == "gpu_cig" else blas_threads
        self.process: Any = None

    def start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(far_end, self.blas_threads))
        self.process.start()
        far_end.close()

    def warm_up(self) -> None:
        """Import, compile, and wake a cross-validation's processes, which exit when left idle."""
        if self.process is None:
            self.start()
        # learn_graph compiles its kernel only for a search that is large enough to need it.
        d = 128 if self.method.library == "gpu_cig" else 6
        for n_blocks in (8, 1):  # GGLasso has another solver for one block
            blocks = simulate(d=d, n_blocks=n_blocks).blocks
            penalty = self.method.empty_penalties(blocks)[:1] if self.method.empty_penalties else []
            self.call(partial(self.method.fit, blocks, *penalty), False, WARM_UP_SECONDS)

    def fit(self, *arguments: Any, repeat: bool = False) -> tuple[Estimate, float]:
        return self.call(partial(self.method.fit, *arguments), repeat, self.limit_seconds)

    def call(self, fit: Callable[[], Estimate], repeat: bool, limit_seconds: float) -> tuple[Estimate, float]:
        try:
            self.connection.send((fit, repeat))
            answer = self.connection.recv() if self.connection.poll(limit_seconds) else None
        except (EOFError, OSError):
            self.stop()
            raise FitError("failed: its process died") from None
        if answer is None:
            self.stop()
            raise FitError(f"over the limit of {limit_seconds:g} s")
        if isinstance(answer, FitError):
            raise answer
        return answer

    def stop(self) -> None:
        if self.process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()
            self.process.join()
            self.process = None


def search_path(fit: Callable[[float], Estimate], top: float, truth: list) -> tuple[float, Penalty]:
    """The best F1 and its penalty, from a path that starts at the empty graph and has no fixed end."""
    tried: dict[float, tuple[float, Penalty]] = {}

    def try_penalty(value: float) -> int:
        estimate = fit(value)
        tried[value] = compare_edges(estimate.edges, truth).f1, estimate.penalty
        return len(estimate.edges)

    step = 0.8
    for value in top * step ** np.arange(1, 40):
        found = try_penalty(value)
        # With this many edges or more, even a graph that holds all the true ones does no better.
        if 2 * len(truth) / (found + len(truth)) <= max(tried.values())[0]:
            break
    for _ in range(3):
        best, step = max(tried, key=tried.__getitem__), step**0.5
        try_penalty(best * step)
        try_penalty(best / step)
    return max(tried.values())


def pick_penalty(worker: Worker, data: Dataset) -> Penalty:
    def fit(fixed: list[float], value: float) -> Estimate:
        return worker.fit(data.blocks, (*fixed, float(value)))[0]

    starts = worker.method.empty_penalties(data.blocks)
    return max(search_path(partial(fit, fixed), top, data.edges) for *fixed, top in starts)[1]


def measure(worker: Worker, data: Dataset) -> tuple[Estimate, float]:
    if worker.method.empty_penalties:
        return worker.fit(data.blocks, pick_penalty(worker, data), repeat=True)
    return worker.fit(data.blocks, repeat=True)


def result_cells(worker: Worker, datasets: list[Dataset]) -> list[str]:
    """Mean F1 and false discovery rate, median seconds and median penalty; or why there are none."""
    try:
        worker.warm_up()
        estimates, seconds = zip(*(measure(worker, data) for data in datasets), strict=True)
    except FitError as error:
        return ["–", "–", "–", " ".join(str(error).replace("|", "/").split())]
    scores = [compare_edges(found.edges, data.edges) for found, data in zip(estimates, datasets, strict=True)]
    penalty = ", ".join(f"{value:.2g}" for value in np.median([found.penalty for found in estimates], axis=0))
    return [
        f"{np.mean([score.f1 for score in scores]):.2f}",
        f"{np.mean([score.false_discovery_rate for score in scores]):.2f}",
        f"{np.median(seconds):.3g}",
        penalty + (" (edge of the grid)" if any(found.at_grid_edge for found in estimates) else ""),
    ]


def rows(case: str, datasets: list[Dataset], workers: list[Worker]) -> Iterator[str]:
    for worker in workers:
        labels = [case, str(len(datasets)), worker.method.library, worker.method.tuning]
        yield f"| {' | '.join(labels + result_cells(worker, datasets))} |"


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases", nargs="+", choices=[*SIMULATED, *FROM_R, "netsim"], default=list(BENCHMARKS)
    )
    parser.add_argument("--peers", nargs="+", choices=LIBRARIES, default=LIBRARIES, help="libraries to run")
    parser.add_argument("--tuning", choices=["self", "truth"], help="run only one way of picking the penalty")
    parser.add_argument("--seeds", type=int, default=5, help="simulations, or NetSim groups, in each case")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for one fit or model selection")
    parser.add_argument("--blas-threads", type=int, default=1, help="BLAS threads of each peer")
    parser.add_argument("--netsim", type=Path, help="the folder of netsim4.npy and netsim4_edges.csv")
    arguments = parser.parse_args(argv)
    if min(arguments.seeds, arguments.time_limit, arguments.blas_threads) <= 0:
        parser.error("--seeds, --time-limit and --blas-threads must be positive")
    if "netsim" in arguments.cases:
        if arguments.netsim is None or not (arguments.netsim / "netsim4.npy").is_file():
            parser.error("the netsim case needs --netsim, a folder that holds netsim4.npy")
        if arguments.seeds > 10:
            parser.error("NetSim has only 10 groups of five subjects: lower --seeds")
    return arguments


def main(argv: list[str] | None = None) -> None:
    arguments = parse_arguments(argv)
    methods = [method for method in METHODS if method.library in arguments.peers]
    if arguments.tuning:
        methods = [
            method for method in methods if (method.tuning == "truth") == (arguments.tuning == "truth")
        ]
    workers = [Worker(method, arguments.time_limit, arguments.blas_threads) for method in methods]
    print(HEADER)
    try:
        for case in arguments.cases:
            datasets = [load(case, seed, arguments.netsim) for seed in range(arguments.seeds)]
            for row in rows(case, datasets, workers):
                print(row, flush=True)
    finally:
        for worker in workers:
            worker.stop()


if __name__ == "__main__":
    main()
