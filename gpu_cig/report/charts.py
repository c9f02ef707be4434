"""The report's charts. Each draws on the figure or axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gpu_cig.graph import Graph
from gpu_cig.report.network import COLOURS, INK, PLAIN, signs, strengths
from gpu_cig.report.text import shortened

MOST_TICKS = 70
MOST_CURVES = 150
_MOST_NUMBERED_BLOCKS = 6
_MOST_NUMBERED_BARS = 15


def strongest(graph: Graph, count: int) -> np.ndarray:
    """Positions in `graph.edges`, the strongest first."""
    return np.argsort(-strengths(graph), kind="stable")[:count]


def draw_adjacency(ax: Axes, graph: Graph) -> None:
    d, values = len(graph.names), strengths(graph)
    i, j = np.array(graph.edges).T
    style: dict[str, Any] = {"cmap": "viridis_r", "vmin": 0, "vmax": values.max()}
    if d <= MOST_TICKS:
        matrix = np.full((d, d), np.nan)
        matrix[i, j] = matrix[j, i] = values
        marks: Any = ax.imshow(matrix, interpolation="none", zorder=2, **style)
        for axis, rotation in ((ax.xaxis, 90), (ax.yaxis, 0)):
            _name_ticks(axis, graph.names, MOST_TICKS, fontsize=9 if d <= 30 else 6.5, rotation=rotation)
        ax.grid(color="#e4e7eb", linewidth=0.4)
        ax.set_axisbelow(True)
    else:
        # In an image, a cell smaller than a pixel would vanish.
        size = max(450 / d, 2.4 if len(i) < 3000 else 1) ** 2
        ends = np.r_[i, j], np.r_[j, i]
        marks = ax.scatter(*ends, s=size, c=np.tile(values, 2), marker="s", lw=0, rasterized=True, **style)
        ax.set(xlim=(-0.5, d - 0.5), ylim=(d - 0.5, -0.5), aspect="equal", xlabel="column", ylabel="column")
    ax.figure.colorbar(marks, ax=ax, label="strength", shrink=0.5)


def draw_blocks(ax: Axes, graph: Graph, edges: np.ndarray) -> None:
    """The partial correlations of `edges`: a row of blocks for each or, with one block, a bar."""
    partials = graph.partial_correlations[edges]
    signed = not np.iscomplexobj(partials)
    values, title = (
        (partials, "partial correlation") if signed else (np.abs(partials), "|partial correlation|")
    )
    if len(graph.block_labels) == 1:
        ax.barh(np.arange(len(edges)), values[:, 0], color=[COLOURS[kind] for kind in signs(graph)[edges]])
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.set(xlabel=title, ylim=(len(edges) - 0.4, -0.6))
    else:
        limit, colours = np.abs(values).max(), "RdBu_r" if signed else "Purples"
        image = ax.imshow(
            values, colours, vmin=-limit * signed, vmax=limit, aspect="auto", interpolation="none"
        )
        ax.figure.colorbar(image, ax=ax, label=title, aspect=max(10, len(edges)), pad=0.02)
        wide = max(map(len, graph.block_labels)) * min(len(graph.block_labels), 20) > 70
        _name_ticks(ax.xaxis, graph.block_labels, 20, fontsize=8, rotation=90 * wide)
        ax.set_xlabel("block")
        for (row, block), value in np.ndenumerate(values) if values.shape[1] <= _MOST_NUMBERED_BLOCKS else ():
            ink = "white" if abs(value) > 0.6 * limit else INK
            ax.text(block, row, f"{value:.2f}", color=ink, fontsize=7.5, ha="center", va="center_baseline")
    pairs = [" – ".join(shortened(graph.names[node]) for node in graph.edges[edge]) for edge in edges]
    ax.set_yticks(range(len(pairs)), pairs, fontsize=8, **PLAIN)


def draw_overall_strength(ax: Axes, graph: Graph) -> None:
    overall = np.sqrt(np.mean(np.abs(graph.partial_correlations) ** 2, axis=0))
    ax.plot(overall, "o-" if len(overall) <= 40 else "-", color=INK, markersize=3, linewidth=1.2)
    ax.set(ylim=(0, 1.2 * overall.max() or 1), ylabel="all edges")
    ax.spines[["top", "right"]].set_visible(False)


def draw_scores(figure: Figure, graph: Graph) -> None:
    """What the best sets leave unexplained, beside how many nodes chose each size."""
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    sizes, shares = np.arange(graph.s_max + 1), unexplained_shares(graph)
    if len(shares):
        some = shares[np.linspace(0, len(shares) - 1, min(len(shares), MOST_CURVES)).astype(int)]
        curves = [np.stack([sizes, share], axis=1) for share in some]
        left.add_collection(LineCollection(curves, colors="#2b6cb0", alpha=0.25, lw=0.7, label="one node"))
        left.plot(sizes, np.median(shares, axis=0), "o-", color=INK, linewidth=2, label="median")
        left.legend(frameon=False)
    left.set(xlabel="size of the best set", ylabel="variance left unexplained")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    searched = ~np.isnan(graph.best_scores[:, 0])
    chosen = np.array([len(each) for each in graph.neighborhoods])[searched]
    counts = np.bincount(chosen, minlength=len(sizes))
    bars = right.bar(range(len(counts)), counts, color="#2b6cb0")
    if len(counts) <= _MOST_NUMBERED_BARS:
        right.bar_label(bars, fontsize=8)
    right.set(xlabel="neighbours chosen", ylabel="nodes")
    for axis in (left.xaxis, right.xaxis, right.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)


def unexplained_shares(graph: Graph) -> np.ndarray:
    """Each score as a share of the empty set's, for the nodes that were searched and vary."""
    scores = graph.best_scores
    with np.errstate(invalid="ignore"):
        if graph.settings["rho_min"] is None:
            varying = scores[scores.any(axis=1)]
            shares = np.exp((varying - varying[:, :1]) / sum(graph.block_lengths))
        else:
            shares = scores / scores[:, :1]
    return shares[np.isfinite(shares).all(axis=1)]


def _name_ticks(axis: Axis, names: Sequence[str], most: int, fontsize: float, rotation: int) -> None:
    ticks = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(
        ticks, [shortened(names[at]) for at in ticks], fontsize=fontsize, rotation=rotation, **PLAIN
    )
