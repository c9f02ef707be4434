"""Writing what a sweep's folder shows: the tables, the figures and the resolved config."""

import dataclasses
import json

import pandas as pd

from gpu_cig import __version__
from gpu_cig.experiments.sweeps.cells import Cell
from gpu_cig.experiments.sweeps.config import Config, Values
from gpu_cig.experiments.sweeps.figures import write_figures
from gpu_cig.experiments.sweeps.settings import TABLE_OF, default_of
from gpu_cig.experiments.sweeps.store import VERSION, Record, Store, failure
from gpu_cig.experiments.sweeps.tables import results_table, summary_table
from gpu_cig.io.storage.atomic import write_text
from gpu_cig.report.tables import to_csv

# This is not stored, lest it replace a result that a shared file system is slow to show.
_NO_RECORD = failure("Its job ended before it had a result. Slurm's logs are in scratch/slurm.")


def write_output(config: Config, cells: list[Cell], store: Store) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the results and their summary. They hold this config's cells, whatever else the folder has."""
    records = {cell: store.read(cell) or _NO_RECORD for cell in cells}
    results, summary = results_table(config, records), summary_table(config, records)
    write_text(store.folder / "results.csv", to_csv(results))
    write_text(store.folder / "summary.csv", to_csv(summary))
    write_text(store.folder / "sweep.json", json.dumps(_description(config, records), indent=2) + "\n")
    write_figures(config, summary, store.folder / "figures")
    return results, summary


def _description(config: Config, records: dict[Cell, Record]) -> Values:
    environments = {
        json.dumps(record["environment"]) for record in records.values() if "environment" in record
    }
    files = (file for cell in records for file in (*cell.point.files, cell.point.truth) if file)
    return {
        "format": "gpu_cig sweep",
        "version": VERSION,
        "gpu_cig": __version__,
        "config": _resolved(config),
        "sha256": {str(file.path): file.digest for file in files},
        "environments": [json.loads(text) for text in sorted(environments)],
    }


def _resolved(config: Config) -> Values:
    """The config after the overrides, with every default filled in."""
    tables: Values = {"simulation" if config.simulated else "data": {}, "method": {}}
    for name, table in TABLE_OF.items():
        if table in tables and name not in config.grid:
            tables[table][name] = config.fixed.get(name, default_of(name))
    varied = {"grid": config.grid, "cases": config.cases}
    return {"replicates": config.replicates, **tables, **varied, "slurm": dataclasses.asdict(config.slurm)}
