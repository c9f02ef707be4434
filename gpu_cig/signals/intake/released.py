"""How the releases up to 0.1.0 took their input. A checkpoint knows its search by a digest of what they took.

They kept the rows in the order given, reshaped nothing, and knew of no break but those between block labels.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gpu_cig.io.formats.fields import plain_recording
from gpu_cig.io.margins import Margins
from gpu_cig.io.read import Dataset
from gpu_cig.io.recording import in_order
from gpu_cig.signals.intake.libraries import from_recording, is_of
from gpu_cig.signals.intake.sheet import Sheet
from gpu_cig.signals.intake.stamps import candidate_stamps
from gpu_cig.signals.series import Series


@dataclass(frozen=True)
class ReleasedSeries(Series):
    """A series in which the rows that are dropped for a missing value leave no break."""

    heeds_breaks: ClassVar[bool] = False
    cuts_as_released: ClassVar[bool] = True


def as_once_unpacked(data: Any) -> Any:
    if isinstance(data, Dataset):
        return _with_bad_spans(data)
    if isinstance(data, dict):
        return {key: _table(table) for key, table in data.items()}
    return [_table(table) for table in data] if isinstance(data, list | tuple) else _table(data)


def _table(data: Any) -> Any:
    if is_of(data, "xarray", "Dataset"):
        data = data.to_array("variable")
    return from_recording(plain_recording(data)) if is_of(data, "xarray", "DataArray") else data


def _with_bad_spans(dataset: Dataset) -> Dataset:
    uncut = [margins.uncut for margins in dataset.margins or ()]
    if not any(uncut):
        return dataset
    if isinstance(dataset.data, list):
        data = [
            in_order(whole.values, whole.names, dataset.names or whole.names) if whole else table
            for whole, table in zip(uncut, dataset.data, strict=False)
        ]
        return replace(dataset, data=data, margins=None)
    return (
        replace(dataset, data=uncut[0].values, blocks=uncut[0].blocks, margins=None) if uncut[0] else dataset
    )


def without_breaks(sheet: Sheet) -> Sheet:
    """Its times only label the blocks."""
    clock = sheet.clock or next((each.clock for each in candidate_stamps(sheet, {})), None)
    return replace(sheet, margins=Margins(rows=sheet.margins.rows), clock=clock)
