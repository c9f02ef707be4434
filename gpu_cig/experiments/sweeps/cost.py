"""What a sweep would run, and how large its searches are, without running them."""

from dataclasses import replace

import pandas as pd

from gpu_cig.errors import InputError
from gpu_cig.experiments.sweeps.cells import Cell, Search, group_searches
from gpu_cig.experiments.sweeps.compute import load_sample, method_of
from gpu_cig.experiments.sweeps.config import Config, Values
from gpu_cig.experiments.sweeps.settings import SELECTION
from gpu_cig.experiments.sweeps.tables import shown
from gpu_cig.model.modelled import fit_model
from gpu_cig.options import Options
from gpu_cig.search.devices import plain_arithmetic
from gpu_cig.search.strategy import choose_strategy, device_for
from gpu_cig.signals.intake.inputs import take_in


def cost_table(config: Config, cells: list[Cell], on_this_machine: bool) -> pd.DataFrame:
    """One row for each kind of search. Its first replicate stands for the others."""
    kinds: dict[str, list[Search]] = {}
    for search in group_searches(cells):
        kinds.setdefault(search[0].point.search_key, []).append(search)
    rows = []
    for searches in kinds.values():
        first = searches[0]
        row = {name: shown(first[0].point, name) for name in config.varied}
        for name in row.keys() & SELECTION:
            row[name] = " ".join(dict.fromkeys(str(shown(cell.point, name)) for cell in first))
        row |= {"cells": sum(map(len, searches)), "searches": len(searches)}
        rows.append(row | _size(first[0], len(searches), on_this_machine))
    columns = [*config.varied, "cells", "searches", "exact_search", "evaluations", "error"]
    # As objects, counts stay whole numbers however large they are.
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _size(cell: Cell, searches: int, on_this_machine: bool) -> Values:
    options = Options(**method_of(cell.point))
    if not on_this_machine:
        options = replace(options, device="cpu", engine="auto")
    try:
        sample = load_sample(cell)
        series = take_in(sample.data, None, None, options)
        with plain_arithmetic(device := device_for(options)):
            strategy = choose_strategy(fit_model(series, options, device).prepared, options)
        if on_this_machine:
            strategy.check()
    except InputError as error:
        return {"error": str(error)}
    if strategy.engine is None:
        return {"exact_search": False}
    return {"exact_search": True, "evaluations": searches * strategy.size.evaluations}
