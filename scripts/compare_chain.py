"""Test the chain sweep against the published error rates, and draw both.

    gpu-cig sweep configs/chain.toml --out chain --workers 2
    python scripts/compare_chain.py chain/results.csv chain_published.csv chain.png

The published table has the columns d, f, n_samples and error_rate, from 100 runs a point.
The exit status is 1 if the two differ by more than sampling error.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from gpu_cig.io.storage.atomic import replacing

PUBLISHED_RUNS = 100
LEVEL = 0.05


def join(results: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Each published point with our count of errors and of runs."""
    done = results[results["status"] == "done"].rename(columns={"strength": "f", "samples": "n_samples"})
    wrong = 1 - done["exact_neighborhoods"]
    ours = wrong.groupby([done["d"], done["f"], done["n_samples"]]).agg(errors="sum", runs="count")
    points = published.merge(ours.reset_index(), how="left")
    if missing := points["runs"].isna().sum():
        raise SystemExit(f"The sweep lacks {missing} of the {len(points)} published points.")
    return points.assign(their_errors=(points["error_rate"] * PUBLISHED_RUNS).round().astype(int))


def p_values(points: pd.DataFrame) -> np.ndarray:
    """Fisher's exact test at each point."""
    counts = points[["errors", "runs", "their_errors"]].to_numpy(dtype=int)
    tables = ([[ours, runs - ours], [theirs, PUBLISHED_RUNS - theirs]] for ours, runs, theirs in counts)
    return np.array([stats.fisher_exact(table).pvalue for table in tables])


def shift_p_value(points: pd.DataFrame) -> float:
    """The Cochran-Mantel-Haenszel test, for a small shift that all the points share."""
    runs, errors = points["runs"] + PUBLISHED_RUNS, points["errors"] + points["their_errors"]
    mean = errors * points["runs"] / runs
    variance = mean * (1 - errors / runs) * PUBLISHED_RUNS / (runs - 1)
    return float(2 * stats.norm.sf(abs(points["errors"].sum() - mean.sum()) / np.sqrt(variance.sum())))


def draw(points: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    plot = figure.add_subplot(xlabel="samples N", ylabel="rate of a wrong neighbourhood")
    for index, ((d, strength), curve) in enumerate(points.groupby(["d", "f"])):
        x, colour = curve["n_samples"], f"C{index}"
        counts = curve[["errors", "runs"]].to_numpy(dtype=int)
        low, high = np.transpose([stats.binomtest(*count).proportion_ci(method="wilson") for count in counts])
        plot.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        plot.plot(x, curve["errors"] / curve["runs"], color=colour, label=f"d={d}, strength={strength:g}")
        plot.plot(x, curve["error_rate"], "o", color=colour, markerfacecolor="none")
    plot.plot([], [], "ko", markerfacecolor="none", label="Tran, Abramenko and Jung")
    plot.legend(loc="lower left", frameon=False, fontsize="small")
    return figure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("results", "published", "figure"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    points = join(pd.read_csv(arguments.results), pd.read_csv(arguments.published))
    with replacing(arguments.figure) as stream:
        draw(points).savefig(stream, format="png", dpi=100)
    least, shift = p_values(points).min(), shift_p_value(points)
    gaps = points["errors"] / points["runs"] - points["error_rate"]
    print(f"{len(points)} points; ours less theirs: mean {gaps.mean():+.3f}, largest {gaps.abs().max():.2f}")
    print(f"least p of a point (Fisher): {least:.3g}; Bonferroni's limit: {LEVEL / len(points):.3g}")
    print(f"p of a common shift (Cochran-Mantel-Haenszel): {shift:.3g}")
    return int(least < LEVEL / len(points) or shift < LEVEL)


if __name__ == "__main__":
    sys.exit(main())
