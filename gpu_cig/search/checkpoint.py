"""Saving a search's progress: how many units are done, and the table so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpu_cig.errors import InputError, warn
from gpu_cig.io.storage.archive import Arrays, read_archive, write_archive
from gpu_cig.options import Options
from gpu_cig.search.team import Team
from gpu_cig.signals.prepare import Prepared

VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    path: str
    identity: dict[str, Any]  # the data's digest, and every option that changes the table
    seconds: float

    def open(self) -> tuple[int, Arrays]:
        """The saved progress. A new checkpoint is written at once, so that a bad path shows early."""
        if not Path(self.path).exists():
            try:
                self._write(0, {})
            except OSError as error:
                raise InputError(f"Cannot write the checkpoint {self.path!r}: {error.strerror}.") from None
            return 0, {}
        advice = "It was left as it is: delete it to start afresh, or choose another path."
        try:
            header, arrays = read_archive(self.path, "checkpoint", VERSION)
        except InputError as error:
            raise InputError(f"{error} {advice}") from None
        saved = header["identity"]
        differences = [
            f"other {key}"
            if key in ("data", "blocks", "nodes", "confounds")
            else f"{key}={saved.get(key)!r}, not {value!r}"
            for key, value in self.identity.items()
            if saved.get(key) != value
        ]
        if differences:
            raise InputError(
                f"The checkpoint {self.path!r} belongs to a search with {' and '.join(differences)}. {advice}"
            )
        return header["done"], arrays

    def save(self, done: int, arrays: Arrays) -> None:
        """A failure costs only this checkpoint, so the search goes on."""
        try:
            self._write(done, arrays)
        except OSError as error:
            warn(f"Cannot write the checkpoint {self.path!r}: {error.strerror}. The last good one is kept.")

    def _write(self, done: int, arrays: Arrays) -> None:
        write_archive(self.path, "checkpoint", VERSION, {"identity": self.identity, "done": done}, arrays)


def saved_identity(path: str | None) -> dict[str, Any] | None:
    """That of the checkpoint at this path, if there is a sound one. Opening it reports anything else."""
    try:
        identity = read_archive(path, "checkpoint", VERSION)[0].get("identity") if path else None
    except InputError:
        return None
    return identity if isinstance(identity, dict) else None


def checkpoint_for(
    prepared: Prepared, settings: dict[str, Any], options: Options, team: Team
) -> Checkpoint | None:
    """Progress may be shared, between runs or between processes, only by the very same search."""
    if options.checkpoint is None and team.size == 1:
        return None
    identity = prepared.identity() | {name: settings[name] for name in ("criterion", "search")}
    call = identity, settings["cap"], options.checkpoint and options.checkpoint_seconds
    if any(other != call for other in team.gather(call)):
        raise InputError("The processes of a distributed search were given different data or options.")
    if options.checkpoint is None:
        return None
    checkpoint = Checkpoint(options.checkpoint, identity, options.checkpoint_seconds)
    team.on_leader(checkpoint.open)  # so that a wrong one is reported before any long work
    return checkpoint


@contextmanager
def deferred_signals(enabled: bool) -> Iterator[list[int]]:
    """Hold SIGTERM and SIGINT in the yielded list, and deliver them on leaving."""
    held: list[int] = []
    previous = {}
    if enabled and threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGINT):
            # None is a handler installed outside Python, which could not be put back.
            if signal.getsignal(number) is not None:
                previous[number] = signal.signal(number, lambda caught, _: held.append(caught))
    try:
        yield held
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for caught in dict.fromkeys(held):
            signal.raise_signal(caught)
