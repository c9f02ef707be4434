"""The report's figures, as SVG to set into a page. The browser draws their text, so any script shows."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Literal

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import csgraph

from gpu_cig.graph import Graph
from gpu_cig.report import charts, network
from gpu_cig.report.text import counted, shortened

_WIDTH_INCHES = 9.5
_MOST_TOOLTIPS = 5000
_MOST_BLOCK_ROWS, _CLOSE_UP_NODES = 40, 70
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "gpu_cig", "axes.edgecolor": "#8a8f98", "font.size": 9.5}


def draw_figures(graph: Graph) -> dict[str, str]:
    """Each figure with its caption, or a sentence on why there is none."""
    with _own_style():
        figures = dict.fromkeys(("network", "adjacency", "blocks"), "<p>There are no edges to draw.</p>")
        if graph.edges:
            figures = {"network": _network(graph), "adjacency": _adjacency(graph), "blocks": _blocks(graph)}
        return figures | {"scores": _scores(graph)}


@contextmanager
def _own_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Matplotlib's font only measures the text.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _network(graph: Graph) -> str:
    points = network.default_positions(graph)
    shown = int(np.count_nonzero(~np.isnan(points[:, 0])))
    caption = "A wider line is a stronger edge. Positions only follow the links; they are not measurements."
    if shown < len(graph.names):
        caption += f" Not drawn: {counted(len(graph.names) - shown, 'node')} without an edge."
    if shown <= _MOST_TOOLTIPS:
        caption += " Point at a node for its name and neighbours."
    whole = _captioned(_drawing(graph, points), caption)
    if shown <= network.MOST_LABELS:
        return whole
    return whole + _captioned(
        _drawing(graph, network.default_positions(graph, _close_up(graph))),
        f"Close-up: {_CLOSE_UP_NODES} nodes of the largest connected groups, from their strongest edges outwards.",
    )


def _close_up(graph: Graph) -> np.ndarray:
    adjacency = graph.sparse_adjacency()
    _, groups = csgraph.connected_components(adjacency, directed=False)
    starts = np.array(graph.edges)[charts.strongest(graph, len(graph.edges)), 0]
    nodes: list[int] = []
    for group in np.argsort(-np.bincount(groups), kind="stable"):
        start = starts[groups[starts] == group][0]
        nodes += csgraph.breadth_first_order(adjacency, start, return_predecessors=False).tolist()
        if len(nodes) >= _CLOSE_UP_NODES:
            break
    return np.sort(nodes[:_CLOSE_UP_NODES])


def _drawing(graph: Graph, points: np.ndarray) -> str:
    shown = np.flatnonzero(~np.isnan(points[:, 0]))
    width, height = np.ptp(points[shown], axis=0) + 1
    figure = _figure(np.clip(_WIDTH_INCHES * height / width, 2.5, 5 if len(shown) <= 20 else 8.5))
    ax = figure.subplots()
    network.draw(ax, graph, points)
    svg = _svg(figure)
    if len(shown) > _MOST_TOOLTIPS:
        return svg
    # SVG counts 72 points to the inch, from the top.
    places = ax.transData.transform(points[shown]) * [1, -1] * 72 / figure.dpi + [
        0,
        72 * figure.get_figheight(),
    ]
    adjacency, radius = graph.sparse_adjacency(), np.clip(80 / np.sqrt(len(shown)), 2, 10)
    neighbors = np.split(adjacency.indices, adjacency.indptr[1:-1])
    spots = "".join(
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.0f}"><title>{_tooltip(graph, node, neighbors[node])}'
        "</title></circle>"
        for node, (x, y) in zip(shown.tolist(), places, strict=True)
    )
    return svg.replace("</svg>", f'<g class="spots">{spots}</g></svg>')


def _tooltip(graph: Graph, node: int, neighbors: np.ndarray) -> str:
    names = ", ".join(shortened(graph.names[other], 40) for other in neighbors[:12])
    return escape(f"{shortened(graph.names[node], 80)}: {names or 'no edges'}{', …' * (len(neighbors) > 12)}")


def _adjacency(graph: Graph) -> str:
    figure = _figure(5 if len(graph.names) <= 20 else 8, "compressed")
    charts.draw_adjacency(figure.subplots(), graph)
    return _captioned(_svg(figure), "Each edge marks two cells. Rows and columns are in the data's order.")


def _blocks(graph: Graph) -> str:
    edges = charts.strongest(graph, _MOST_BLOCK_ROWS)
    figure = _figure(2.4 + 0.15 * len(edges))
    if len(graph.block_labels) == 1:
        charts.draw_blocks(figure.subplots(), graph, edges)
    else:
        above, below = figure.subplots(2, sharex=True, height_ratios=[6, len(edges) + 3])
        charts.draw_overall_strength(above, graph)
        charts.draw_blocks(below, graph, edges)
    which = "Every edge" if len(edges) == len(graph.edges) else f"The {len(edges)} strongest edges"
    caption = f"{which}: the correlation of the two nodes, given their other neighbours."
    if len(graph.block_labels) == 1:
        caption += " The data is one block, so there is no change to show."
    else:
        caption += " The line above is the root mean square over all edges."
    if {"fourier", "cosine"} & {step.partition(":")[0] for step in graph.settings["transform"]}:
        caption += " Blocks are bands of frequencies, from low to high within each recording or window."
    return _captioned(_svg(figure), caption)


def _scores(graph: Graph) -> str:
    if graph.s_max == 0:
        return "<p>With s_max=0, no neighbours were tried.</p>"
    figure = _figure(3.6)
    charts.draw_scores(figure, graph)
    mean = "geometric mean" if graph.settings["rho_min"] is None else "mean"
    return _captioned(
        _svg(figure),
        f"Left: the share of a node's variance that its best set of each size leaves ({mean} over the blocks; "
        f"at most {charts.MOST_CURVES} nodes are drawn). A curve flattens once the real neighbours are in. "
        "Right: the sizes that the nodes chose.",
    )


def _figure(height_inches: float, layout: Literal["constrained", "compressed"] = "constrained") -> Figure:
    """Made without pyplot, which would choose a backend and keep the figure alive."""
    return Figure(figsize=(_WIDTH_INCHES, height_inches), layout=layout)


def _svg(figure: Figure) -> str:
    stream = io.StringIO()
    figure.savefig(
        stream, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return re.sub(r'^.*?<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", stream.getvalue(), flags=re.DOTALL)


def _captioned(svg: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"
