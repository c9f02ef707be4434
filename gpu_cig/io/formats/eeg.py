"""The EEG and MEG formats that MNE reads, and MNE's own objects."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cig.errors import InputError, import_extra, listing
from gpu_cig.io.clock import Clock
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording, choose_columns


def read_fif(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    mne = import_extra("mne", "mne", "Reading a FIF file")
    return _read([mne.io.read_raw_fif, mne.read_epochs], path, options, notes)


def read_eeglab(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    mne = import_extra("mne", "mne", "Reading an EEGLAB file")
    return _read([mne.io.read_raw_eeglab, mne.read_epochs_eeglab], path, options, notes)


def read_brainvision(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    mne = import_extra("mne", "mne", "Reading a BrainVision file")
    return _read([mne.io.read_raw_brainvision], path, options, notes)


def _read(readers: list[Any], path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    """A file is continuous or in epochs, and only the attempt tells which."""
    if options.block_column is not None:
        raise InputError("This format has no column of labels. Leave out --block-column.")
    errors = []
    for reader in readers:
        try:
            with warnings.catch_warnings(action="ignore"):
                data = reader(path, verbose="error")
                asked = choose_columns(data.ch_names, options)[0]
                values, names = mne_samples(data, notes, asked, insist=bool(options.columns))
            return Recording(values, names, list(data.ch_names), named=True, clock=mne_clock(data))
        except FileNotFoundError as error:
            raise InputError(f"A file that belongs to it is missing ({error}).") from None
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            errors.append(error)
    raise errors[0]


def mne_clock(data: Any) -> Clock:
    times = data.times
    if hasattr(data, "n_times") and len(data.annotations):
        times = data.get_data([0], reject_by_annotation="omit", return_times=True, verbose="error")[1]
    return Clock("seconds", times, data.info["sfreq"])


def mne_samples(
    data: Any, notes: list[str], asked: list[int] | None = None, insist: bool = False
) -> tuple[np.ndarray, list[str]]:
    """(rows, d) or (epochs, rows, d), and the names: the good data channels among those `asked` for."""
    import mne

    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise InputError(
            f"Of MNE's objects, Raw, Epochs and Evoked hold samples, but not {type(data).__name__}."
        )
    kinds = data.get_channel_types()
    try:
        measured = set(data.get_channel_types(only_data_chs=True))
    except ValueError:  # there is no brain signal, as where all channels are "misc"
        measured = set(kinds) - {"stim"}
    asked = list(range(len(kinds))) if asked is None else asked
    picks = [
        at for at in asked if insist or (kinds[at] in measured and data.ch_names[at] not in data.info["bads"])
    ]
    if not picks:
        raise InputError("Every channel is marked as bad, or holds only events.")
    if aside := [data.ch_names[at] for at in asked if at not in picks]:
        notes.append(f"Set aside channels that are marked as bad or are not data channels: {listing(aside)}.")
    if isinstance(data, mne.io.BaseRaw):
        values = data.get_data(picks, reject_by_annotation="omit", verbose="error")
        if omitted := data.n_times - values.shape[1]:
            notes.append(f"Left out {omitted} samples that are annotated as bad.")
    else:
        values = data.get_data(picks)
    return np.swapaxes(values, -1, -2), [data.ch_names[at] for at in picks]
