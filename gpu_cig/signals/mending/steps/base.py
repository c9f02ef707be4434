"""The one interface of every step. A new step is a file here, and its name in `row.py` and `options.py`."""

from abc import ABC, abstractmethod
from typing import ClassVar

from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.series import Series


class Step(ABC):
    """A step is made for one draft, and may keep what it finds there between the three calls."""

    name: ClassVar[str]
    takes_complex: ClassVar[bool] = False
    keeps_gaps: ClassVar[bool] = False  # whether incomplete rows should stay in place until after this step
    is_slight: ClassVar[bool] = False  # whether it leaves the course of the dependence much as it was
    is_listed: ClassVar[bool] = True  # whether it is a transform, which must be named to be repeated
    effort: ClassVar[int] = 1  # its usual time beside the other steps', for the progress bar

    def __init__(self, number: int | None = None) -> None:
        self.number = number  # as in "difference:24"; a step that chooses it fills it in

    @property
    def label(self) -> str:
        """What repeats this step when given as a transform."""
        return self.name if self.number is None else f"{self.name}:{self.number}"

    def is_needed(self, draft: Draft) -> bool:
        """Steps that only run when asked for are always needed."""
        return True

    @abstractmethod
    def apply(self, draft: Draft) -> Series:
        """A new series. NaN marks what is not to be used."""

    def describe(self) -> str | None:
        """What was done, in plain words; None if the name says it all."""
        return None
