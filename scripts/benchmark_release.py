"""Whole warm calls beside those of another version, in turns. Run it with nothing else running.

Unpack that version first: git archive COMMIT | tar -x -C DIR
"""

import argparse
import multiprocessing
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from measuring import header, row

_CRITERIA = {"variance": {"rho_min": 0.05}, "likelihood": {}}
_SECONDS_FOR_A_CASE, _MOST_TURNS = 20, 9


def use(folder: str) -> None:
    sys.path.insert(0, folder)


def fit(data: np.ndarray, options: dict[str, Any]) -> tuple[float, Any]:
    from gpu_cig import learn_graph

    began = perf_counter()
    graph = learn_graph(data, device="cpu", progress=False, **options)
    return perf_counter() - began, graph.best_sets


def cases(folder: Path | None) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    from gpu_cig.experiments import simulate

    exact = {"s_max": 3, "search": "exact", "transform": []}
    found = {f"flipping-{d}": (simulate(d=d, length=64).blocks, exact) for d in (256, 512, 1024)}
    found["noise-1024"] = np.random.default_rng(0).standard_normal((8, 64, 1024)), exact
    found["default-600x1000"] = simulate(d=1000, n_blocks=1, length=600).data, {}
    if folder:
        eeg, prices = (
            pd.read_csv(folder / f"{name}.csv").to_numpy(float) for name in ("eeg64", "stock_prices")
        )
        found["eeg"] = eeg, exact | {"s_max": 5, "block_length": 960}
        found["stocks"] = np.diff(np.log(prices), axis=0), exact | {"block_length": 250}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the folder that holds the other version's gpu_cig")
    parser.add_argument("--data", type=Path, help="folder of the public data sets")
    parser.add_argument("--only", nargs="+", help="cases to run")
    arguments = parser.parse_args()
    context, folders = multiprocessing.get_context("spawn"), (arguments.other, str(Path(__file__).parents[1]))
    pools = [ProcessPoolExecutor(1, context, use, (folder,)) for folder in folders]
    for pool in pools:
        pool.submit(fit, np.random.default_rng(0).random((8, 64, 128)), {"engine": "numba"}).result()
    header("Case", "Criterion", "Other", "This", "Ratio", "Same sets")
    for name, (data, options) in cases(arguments.data).items():
        for criterion in (
            (_CRITERIA if options else ["likelihood"]) if name in (arguments.only or [name]) else ()
        ):
            turns, began = [], perf_counter()
            while not turns or (perf_counter() - began < _SECONDS_FOR_A_CASE and len(turns) < _MOST_TURNS):
                turns.append(
                    [pool.submit(fit, data, options | _CRITERIA[criterion]).result() for pool in pools]
                )
            other, this = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
            same = turns[0][0][1] == turns[0][1][1]
            row(name, criterion, f"{other:.3g} s", f"{this:.3g} s", f"{other / this:.2f}", same)


if __name__ == "__main__":
    main()
