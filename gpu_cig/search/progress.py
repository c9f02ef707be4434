"""Showing how far a long stage has come: a bar on a terminal, and elsewhere an occasional line."""

import sys

from gpu_cig.errors import announce, format_seconds

_FIRST_LINE_SECONDS, _MOST_SECONDS_BETWEEN_LINES = 10.0, 600.0


def wants_bar(progress: bool | None) -> bool:
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class LogLines:
    """They come ever more seldom, so that a log stays short."""

    def __init__(self, stage: str, enabled: bool) -> None:
        self._stage, self._due = stage, _FIRST_LINE_SECONDS if enabled else float("inf")

    def update(self, share: float, seconds: float, seconds_left: float) -> None:
        if seconds >= self._due and share < 1:
            announce(f"{self._stage}: {share:.0%} done, about {format_seconds(seconds_left)} left")
            self._due = seconds + min(2 * seconds, _MOST_SECONDS_BETWEEN_LINES)
