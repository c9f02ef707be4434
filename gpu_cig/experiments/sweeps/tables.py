"""The results, one row for each cell, and their summary, one row for each point."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpu_cig.experiments.sweeps.cells import Cell, Point
from gpu_cig.experiments.sweeps.config import Config, Values
from gpu_cig.experiments.sweeps.settings import DEFAULT, MACHINE
from gpu_cig.experiments.sweeps.store import Record

_SHARES = ("precision", "recall", "f1", "false_discovery_rate")
_EVENTS = ("exact_recovery", "exact_neighborhoods")
_SUMMARISED = (*_SHARES, *_EVENTS, "edges", "seconds")
_MEASURES = (*_SHARES, *_EVENTS, "edges", "exact_search", "samples", "blocks", "seconds", "selection")
_CONFIDENCE = 0.95


def shown(point: Point, name: str) -> Any:
    """A setting as one entry of a table."""
    value = point[name]
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    if name == "fdr" and point["rho_min"] is not None:
        return "unused"
    return DEFAULT if value is None else value


def results_table(config: Config, records: dict[Cell, Record]) -> pd.DataFrame:
    names = [name for name in config.named if name not in MACHINE]
    rows = [
        {name: shown(cell.point, name) for name in names}
        | {
            "replicate": cell.replicate,
            "data_seed": cell.seed,
            "cell": record.get("key", cell.key),
            "status": record["status"],
        }
        | record.get("measures", {})
        | {"warnings": " ".join(record.get("warnings", ())), "error": record.get("error")}
        for cell, record in records.items()
    ]
    columns = [*names, "replicate", "data_seed", "cell", "status", *_MEASURES, "warnings", "error"]
    # Settings stay objects, so that they keep all their digits.
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    whole = dict.fromkeys((*_EVENTS, "edges", "samples", "blocks"), "Int64")
    return table.astype(dict.fromkeys(_SUMMARISED, float)).astype(whole)


def summary_table(config: Config, records: dict[Cell, Record]) -> pd.DataFrame:
    by_point: dict[Point, list[Record]] = {}
    for cell, record in records.items():
        by_point.setdefault(cell.point, []).append(record)
    settings = [{name: shown(point, name) for name in config.varied} for point in by_point]
    return pd.DataFrame(settings, dtype=object).join(pd.DataFrame(map(_summarise, by_point.values())))


def _summarise(records: list[Record]) -> Values:
    done = [record["measures"] for record in records if record["status"] == "done"]
    row: Values = {"done": len(done), "failed": len(records) - len(done)}
    for name in _SUMMARISED:
        values = np.array([measures[name] for measures in done if name in measures], dtype=float)
        row[name] = values.mean() if len(values) else np.nan
        row[f"{name}_low"], row[f"{name}_high"] = interval(name, values)
    # A folder that two releases have filled may mix editions of the calibrated rule.
    return row | {"selection": ", ".join(sorted({measures["selection"] for measures in done}))}


def interval(name: str, values: np.ndarray) -> tuple[float, float]:
    """Wilson's interval for the rate of an event, and Student's for any other mean."""
    if len(values) < 2:
        return np.nan, np.nan
    if name in _EVENTS:
        return tuple(stats.binomtest(int(values.sum()), len(values)).proportion_ci(_CONFIDENCE, "wilson"))
    reach = stats.t.ppf((1 + _CONFIDENCE) / 2, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return max(0, values.mean() - reach), min(1 if name in _SHARES else np.inf, values.mean() + reach)
