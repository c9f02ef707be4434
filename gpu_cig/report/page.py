"""The report: one HTML page that needs no other file and no network."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

import numpy as np

from gpu_cig.drawing.positions import Placement, place_nodes
from gpu_cig.graph import Graph
from gpu_cig.report.axes import short_name
from gpu_cig.report.content import MOST_CURVES, EdgeTables, content_of
from gpu_cig.report.summary import describe, describe_changes, describe_comparison
from gpu_cig.text import counted, printable, shortened

_SCRIPTS = ("base.js", "charts.js", "network.js", "tables.js", "main.js")
_PLAIN_ROWS = 20
_PLACEMENTS = {
    "given": "The nodes are where the positions put them.",
    "head": "The electrodes are at their standard places, seen from above; the graph was learnt without those.",
    "links": "Positions only follow the links; they are not measurements.",
}
_OVERVIEW = (
    "How far each column moves in each stretch of rows, beside its usual: darker is wilder. Red is a spike, blue "
    "is flat, and black is a gap."
)
_APPROXIMATE = (
    "<p class='alert'><strong>Approximate result.</strong> Not every set of neighbours was tried, so edges may "
    "be missing or misplaced.</p>"
)


def render(
    graph: Graph,
    tables: EdgeTables,
    inputs: dict[str, Any],
    notes: list[str],
    positions: Any,
    overview: dict[str, Any] | None,
) -> str:
    edges = np.array(graph.edges, dtype=int).reshape(-1, 2)
    placement = place_nodes(graph.names, edges, tables.edges["strength"].to_numpy(), positions)
    content = json.dumps(
        content_of(graph, tables, placement, overview), separators=(",", ":"), allow_nan=False
    )
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    return Template(_asset("page.html")).substitute(
        # With no "<" in it, no name can end the element. The policy lets only our own script run.
        content=content.replace("<", "\\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=_asset("page.css"),
        title=_escape(_title(inputs.get("files", []))),
        summary=_escape(describe(graph)),
        alerts=("" if graph.exact else _APPROXIMATE) + _partial_search(graph),
        facts=_facts(graph),
        rule=_rule(graph.settings),
        warnings=_messages("Warnings", graph.warnings, "warnings") or "<p>The checks raised no warning.</p>",
        notes=_messages("How the data was read", notes, "notes")
        + _messages("What was done to the data", graph.notes, "notes"),
        strongest=_strongest(tables),
        placement=_placement(placement),
        comparison=_comparison(graph, tables),
        changes=_changes(graph, tables),
        overview=_OVERVIEW if overview else "This report was made without the data.",
        scores=_scores(graph),
        settings=_settings(inputs | graph.settings),
    )


def _asset(name: str) -> str:
    return files("gpu_cig.report").joinpath("web").joinpath(name).read_text(encoding="utf-8")


def _escape(value: object) -> str:
    return html.escape(printable(str(value)))


def _title(paths: list[str]) -> str:
    if not paths or paths == ["-"]:
        return "Conditional independence graph"
    more = f" and {counted(len(paths) - 1, 'more file')}" if len(paths) > 1 else ""
    return f"Conditional independence graph of {PurePath(paths[0]).name}{more}"


def _partial_search(graph: Graph) -> str:
    searched = len(graph.settings["nodes"] or graph.names)
    if searched == len(graph.names):
        return ""
    return (
        f"<p class='alert'><strong>Part of the graph.</strong> The search covered {searched:,} of "
        f"{len(graph.names):,} nodes. Edges among the others are unknown, not absent.</p>"
    )


def _facts(graph: Graph) -> str:
    facts = {
        "Nodes": f"{len(graph.names):,}",
        "Edges": f"{len(graph.edges):,}",
        "Nodes with an edge": f"{len(np.unique(graph.edges)):,}",
        "Samples": f"{sum(graph.block_lengths):,}",
        "Blocks": f"{len(graph.block_lengths):,}",
        "Search": "exact" if graph.exact else "approximate",
    }
    if graph.grown:
        facts["Search"] += f" to size {graph.s_max}"
        facts["Nodes grown further"] = f"{len(graph.grown):,}"
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())


def _rule(settings: dict[str, Any]) -> str:
    level = (
        f"tested for a false discovery rate of about {100 * settings['fdr']:g}%"
        if settings["rho_min"] is None
        else f"each at a penalty of {settings['rho_min']:g}"
    )
    ends = "both of its nodes" if settings["rule"] == "and" else "either of its nodes"
    capped = settings["cap"] is not None or settings["rho_min"] is not None
    most = f"up to {counted(settings['s_max'], 'neighbour')}" if capped else "any number of neighbours"
    strong = f", and a strength of {settings['min_strength']:g}" * bool(settings["min_strength"])
    return f"Each node chose {most}, {level}. An edge needs the choice of {ends}{strong}."


def _messages(heading: str, messages: list[str], kind: str) -> str:
    items = "".join(f"<li>{_escape(message)}</li>" for message in messages)
    return items and f"<div class='{kind}'><h2>{heading}</h2><ul>{items}</ul></div>"


def _strongest(tables: EdgeTables) -> str:
    top = tables.edges.nlargest(_PLAIN_ROWS, "strength")
    rows = [
        (shortened(row.source, 60), shortened(row.target, 60), f"{row.strength:.3f}")
        for row in top.iloc[:, :3].itertuples()
    ]
    return _table(("Node", "Neighbour", "Strength"), rows) if rows else "<p>There are no edges to draw.</p>"


def _placement(placement: Placement) -> str:
    hidden = int(np.isnan(placement.points[:, 0]).sum())
    return _PLACEMENTS[placement.kind] + f" Not drawn: {counted(hidden, 'node')} without an edge." * bool(
        hidden
    )


def _comparison(graph: Graph, tables: EdgeTables) -> str:
    if tables.comparison is None:
        several = len(graph.recordings) > 2 and tables.changes is not None
        return (
            "<p>To test groups of recordings against each other, run <code>gpu-cig compare</code> on this folder.</p>"
            * several
        )
    first, second = (_escape(shortened(short_name(name), 60)) for name in graph.recordings)
    return f"<h3>{first} against {second}</h3><p>{describe_comparison(tables.comparison)}</p>"


def _changes(graph: Graph, tables: EdgeTables) -> str:
    if len(graph.block_labels) == 1:
        return (
            "The data is one block, so there is no change to show. A block length, or regimes, would cut it."
        )
    text = "A graph learnt with rho_min has no tests of change."
    if (changes := tables.changes) is not None:
        text = describe_changes(changes) + " Those that change most are below." * bool(
            changes["changes"].any()
        )
    if {"fourier", "cosine"} & {step.partition(":")[0] for step in graph.settings["transform"]}:
        text += " Blocks are bands of frequencies."
    return text


def _scores(graph: Graph) -> str:
    if graph.s_max == 0:
        return "With s_max=0, no neighbours were tried."
    mean = "geometric mean" if graph.settings["rho_min"] is None else "mean"
    return (
        f"Left: the share of a node's variance that its best set of each size leaves ({mean} over the blocks), for "
        f"at most {MOST_CURVES} nodes and their median. A curve flattens once the real neighbours are in. "
        "Right: how many nodes chose each number of neighbours."
    )


def _settings(values: dict[str, Any]) -> str:
    unused = "fdr" if values["rho_min"] is not None else "rho_min"
    rows = [
        (name, shortened(_phrase(value), 300))
        for name, value in values.items()
        if name != unused and value is not None
    ]
    return _table(("Option", "Value"), rows)


def _phrase(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name} {each}" for name, each in value.items()]
    return (", ".join(map(str, value)) or "none") if isinstance(value, list | tuple) else str(value)


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "\n".join("<tr>" + "".join(f"<td>{_escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
