"""Drawing the graph."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from gpu_cig.drawing.electrodes import HEAD_RADIUS
from gpu_cig.drawing.positions import MOST_LABELS, Placement, font_size
from gpu_cig.drawing.signs import COLOURS
from gpu_cig.errors import InputError
from gpu_cig.text import shortened

INK = "#22303c"
# Names are data: neither a dollar sign nor an underscore may start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_VECTOR_MARKS = 1500


def plot(
    names: list[str],
    edges: np.ndarray,
    strengths: np.ndarray,
    kinds: np.ndarray,
    placement: Placement,
    ax: Axes | None,
    labels: bool | None,
) -> Axes:
    """`kinds` are keys of `COLOURS`."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 6.5), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be a matplotlib Axes, not a {type(ax).__name__}.")
    if placement.kind == "head":
        ax.add_patch(Circle((0, 0), HEAD_RADIUS, facecolor="#f7f8fa", edgecolor="#aab2bb", zorder=0))
        ax.plot([-0.6, 0, 0.6], HEAD_RADIUS + np.array([-0.03, 0.55, -0.03]), color="#aab2bb", linewidth=1)
    points = placement.points
    shown, segments = np.flatnonzero(~np.isnan(points[:, 0])), points[edges]
    scale, crowded = (
        float(np.clip((80 / len(shown)) ** 0.35, 0.12, 1)),
        len(shown) + len(kinds) > _MOST_VECTOR_MARKS,
    )
    widths = scale * (0.5 + 4.5 * strengths)
    # In a dense graph the weak edges fade, or they would hide the strong ones.
    faint = len(edges) > 3 * len(shown)
    colours = [
        to_rgba(COLOURS[kind], min(1, 0.08 + 5 * own**2) if faint else 1)
        for kind, own in zip(kinds, strengths, strict=True)
    ]
    ax.add_collection(LineCollection(list(segments), linewidths=widths, colors=colours, rasterized=crowded))
    ax.scatter(
        points[shown, 0],
        points[shown, 1],
        s=24 * scale**2,
        color=INK,
        linewidths=0,
        zorder=3,
        rasterized=crowded,
    )
    if labels or (labels is None and len(shown) <= MOST_LABELS):
        box = {"boxstyle": "round,pad=0.22", "facecolor": "white", "edgecolor": "#aab2bb", "linewidth": 0.6}
        style: dict[str, Any] = PLAIN | {
            "ha": "center",
            "va": "center",
            "color": INK,
            "bbox": box,
            "zorder": 4,
        }
        for node in shown:
            x, y = points[node]
            ax.text(x, y, shortened(names[node]), fontsize=font_size(len(shown)), **style)
    keys = [
        Line2D([], [], color=colour, lw=2.5, label=kind) for kind, colour in COLOURS.items() if kind in kinds
    ]
    if keys and "complex" not in kinds:
        ax.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=9
        )
    ax.margins(0.05)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax
