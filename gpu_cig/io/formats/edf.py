"""Reading an EDF, EDF+ or BDF recording, in its physical units."""

import warnings
from collections import defaultdict
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cig.errors import InputError, import_extra, listing
from gpu_cig.io.clock import Clock
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording, choose_columns
from gpu_cig.io.source import first_bytes
from gpu_cig.io.tables.cells import clean_name

_RECORD_COUNT_FIELD = slice(236, 244)
_TRIGGERS = ("status", "trigger")


def read_edf(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    edfio = import_extra("edfio", "edf", "Reading an EDF or BDF file")
    read = edfio.read_bdf if first_bytes(path, 1) == b"\xff" else edfio.read_edf
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        edf = read(path, header_encoding="latin-1")
        _check_complete(path, edf.num_data_records)
        signals = edf.signals  # without the annotations
        if not signals:
            raise InputError("The file holds annotations but no signals.")
        offered = _distinct(
            [clean_name(signal.label.rstrip(". ")) or str(i) for i, signal in enumerate(signals)], notes
        )
        chosen, block = choose_columns(offered, options)
        triggers = [index for index in chosen if offered[index].lower() in _TRIGGERS and not options.columns]
        if 0 < len(triggers) < len(chosen):
            notes.append(
                f"Set aside {listing(offered[index] for index in triggers)}: codes of events, not a signal."
            )
            chosen = [index for index in chosen if index not in triggers]
        names = [offered[index] for index in chosen]
        _check_one_rate({offered[i]: signals[i] for i in (chosen if block is None else [*chosen, block])})
        data = np.empty((len(chosen), edf.num_data_records * signals[chosen[0]].samples_per_data_record))
        for row, index in zip(data, chosen, strict=True):
            row[:] = signals[index].data
        labels = None if block is None else signals[block].data.astype(str)
    notes.extend(str(doubt.message) for doubt in doubts if doubt.category is UserWarning)
    if edf.reserved[1:].startswith("DF+D"):
        notes.append("The recording is marked as interrupted (EDF+D). Its parts were joined end to end.")
    return Recording(
        data.T, names, offered, True, labels, Clock("seconds", rate=signals[chosen[0]].sampling_frequency)
    )


def _distinct(labels: list[str], notes: list[str]) -> list[str]:
    """Nobody can rename a channel by hand, so a repeat gets a suffix."""
    names: list[str] = []
    for label in labels:
        spellings = (f"{label}_{number}" for number in count(2) if f"{label}_{number}" not in labels)
        names.append(next(name for name in chain([label], spellings) if name not in names))
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        notes.append(f"Gave repeated labels a suffix: {listing(renamed)}.")
    return names


def _check_complete(path: Path, found: int) -> None:
    # edfio replaces the stated count, which is -1 in a recording that was never closed.
    stated = int(first_bytes(path, 256)[_RECORD_COUNT_FIELD])
    if found < stated or not found:
        raise InputError(f"The file is cut short: it has {found} of its {stated} data records.")


def _check_one_rate(signals: dict[str, Any]) -> None:
    by_rate = defaultdict(list)
    for name, signal in signals.items():
        by_rate[signal.sampling_frequency].append(name)
    if len(by_rate) > 1:
        groups = "; ".join(f"{rate:g} Hz: {listing(names, 25)}" for rate, names in by_rate.items())
        raise InputError(
            f"The signals have different sampling rates ({groups}). "
            "Keep those of one rate with --columns or --exclude."
        )
