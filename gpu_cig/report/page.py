"""The report: one HTML page that needs no other file and runs no script."""

import html
from collections.abc import Iterable
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_cig.graph import Graph
from gpu_cig.report.charts import strongest
from gpu_cig.report.figures import draw_figures
from gpu_cig.report.network import signs
from gpu_cig.report.summary import describe
from gpu_cig.report.text import counted, printable, shortened

if TYPE_CHECKING:
    import pandas as pd

_OPEN_ROWS, _MOST_ROWS = 20, 500
_APPROXIMATE = (
    "<p class='alert'><strong>Approximate result.</strong> Not every set of neighbours was tried, so edges may "
    "be missing or misplaced.</p>"
)


def render(graph: Graph, table: "pd.DataFrame", inputs: dict[str, Any], notes: list[str]) -> str:
    """`table` has a row for each edge."""
    template = Template(files("gpu_cig.report").joinpath("page.html").read_text(encoding="utf-8"))
    return template.substitute(
        title=_escape(_title(inputs.get("files", []))),
        summary=_escape(describe(graph)),
        alerts=("" if graph.exact else _APPROXIMATE) + _partial_search(graph),
        facts=_facts(graph),
        rule=_rule(graph.settings),
        warnings=_messages("Warnings", graph.warnings, "warnings") or "<p>The checks raised no warning.</p>",
        notes=_messages("How the data was read", notes, "notes")
        + _messages("What was done to the data", graph.notes, "notes"),
        edges=_edges(graph, table),
        settings=_settings(inputs | graph.settings),
        **draw_figures(graph),
    )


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


def _edges(graph: Graph, table: "pd.DataFrame") -> str:
    if not graph.edges:
        return "<p>No pair of nodes passed the rule. More samples or a looser rule may find some.</p>"
    order = strongest(graph, _MOST_ROWS)
    top = table.iloc[order]
    columns = {
        "Node": [shortened(name, 60) for name in top["source"]],
        "Neighbour": [shortened(name, 60) for name in top["target"]],
        "Sign": signs(graph)[order].tolist(),
        "Strength": [f"{value:.3f}" for value in top["strength"]],
    }
    if np.iscomplexobj(graph.partial_correlations):
        del columns["Sign"]
    if "log10_p" in top:
        columns["p-value"] = [_p_value(value) for value in top["log10_p"]]
    if "stability" in top:
        columns["Stability"] = [f"{value:.0%}" for value in top["stability"]]
    rows = list(zip(*columns.values(), strict=True))
    text = _table(columns, rows[:_OPEN_ROWS])
    if rest := rows[_OPEN_ROWS:]:
        text += f"<details><summary>The next {len(rest)}</summary>{_table(columns, rest)}</details>"
    return text


def _p_value(log10_p: float) -> str:
    return f"{10**log10_p:.2g}" if log10_p > -300 else "< 1e-300"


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
