"""A series cut into blocks as it stands, and what the steps want to know of those blocks.

Checks look within blocks, since a mean or variance that changes between them is no fault. On clean data the
first draft is the last, so the checks share their work with the fit.
"""

from dataclasses import dataclass
from functools import cached_property

from gpu_cig.options import Options
from gpu_cig.signals.cutting.block_length import choose_block_length
from gpu_cig.signals.cutting.blocks import Blocks, make_blocks, samples_needed
from gpu_cig.signals.mending.rhythms import Rhythms
from gpu_cig.signals.noise.autocorrelation import Autocorrelation, estimate_autocorrelation
from gpu_cig.signals.noise.shapes import Shapes, measure_shapes
from gpu_cig.signals.series import Series

_MOST_PROBES = 128


@dataclass(frozen=True)
class Draft:
    series: Series
    options: Options
    earlier_length: int | None = None  # chosen before a slight step, and good enough for further checks

    @property
    def depth(self) -> int:
        return min(self.options.depth, len(self.series.names) - 1)

    @property
    def center(self) -> bool:
        return self.options.center and not self.series.zero_mean

    @property
    def shortest_block(self) -> int:
        return samples_needed(self.depth, self.center)

    @cached_property
    def block_length(self) -> int | None:
        """None where the recordings are the blocks."""
        if self.options.block_length is None and self.series.needs_cutting:
            length = self.earlier_length or choose_block_length(self.series, self.shortest_block)
            return min(length, self.series.longest_block or length)
        return self.options.block_length

    @cached_property
    def blocks(self) -> Blocks:
        return make_blocks(self.series, self.block_length, self.center)

    @cached_property
    def shapes(self) -> Shapes:
        return measure_shapes(self.blocks)

    @cached_property
    def autocorrelation(self) -> Autocorrelation:
        return estimate_autocorrelation(self.blocks)

    @cached_property
    def rhythms(self) -> Rhythms:
        return Rhythms.of(self.series, self.blocks.shuffled[:_MOST_PROBES])

    def after(self, series: Series, is_slight: bool) -> "Draft":
        """The draft of what a step has made of this one."""
        keeps_length = is_slight and not series.cuts_as_released
        return Draft(series, self.options, self.block_length if keeps_length else None)

    def with_its_own_length(self) -> "Draft":
        if self.earlier_length is None:
            return self
        fresh = Draft(self.series, self.options)
        return self if fresh.block_length == self.block_length else fresh

    def free_blocks(self) -> None:
        """They may hold memory on the device, which a step is about to need."""
        self.__dict__.pop("blocks", None)
