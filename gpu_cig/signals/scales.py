"""Taking the columns of tables (..., rows, d) to mean 0 and variance 1, on their device. NaN is unknown."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpu_cig.signals.workspace import narrowed, square_in_place, squared, widened

# A column whose spread is this small beside its size differs from a constant by rounding alone.
_CONSTANT_SPREAD = 8 * float(np.finfo(np.float64).eps)
_SINGLE_OCTAVES = 120  # the powers of two that float32 holds with room to spare


@dataclass(frozen=True)
class Scales:
    """All are (..., 1, d). A power of two changes no digit, and keeps the squares from overflow and underflow.
    Taking the middle of the range off first makes a constant exactly zero, and a large offset harmless."""

    powers: Tensor
    middles: Tensor  # this and the next two are in units of those powers
    rests: Tensor  # the mean less the middle
    spreads: Tensor  # 0 for a constant
    counts: Tensor  # of the known cells

    @classmethod
    def of(cls, slabs: Callable[[], Iterable[Tensor]], has_gaps: bool, center: bool = True) -> Self:
        """`slabs` gives the rows a few at a time, and is called twice."""
        ranges = [_range(slab, has_gaps) for slab in slabs()]
        low, high = (torch.cat(each, dim=-3) for each in zip(*ranges, strict=True))
        low, high = (each.double().nan_to_num(0, 0, 0) for each in (low.amin(-3, True), high.amax(-3, True)))
        exponents = torch.frexp(torch.maximum(high, -low).amax(dim=-1)).exponent
        powers = torch.exp2(-exponents.clamp(-1000, 1000).double())
        middles = (low * powers[..., None] + high * powers[..., None]) * (0.5 if center else 0.0)
        middles = torch.view_as_complex(middles.contiguous()) if middles.shape[-1] == 2 else middles[..., 0]
        sums, energies, counts = torch.zeros_like(middles), torch.zeros_like(powers), torch.zeros_like(powers)
        for slab in slabs():
            values = _shifted(slab, powers, middles)
            counts += slab.shape[-2]
            if has_gaps:
                unknown = values.isnan()
                counts -= unknown.sum(dim=-2, keepdim=True)
                values.masked_fill_(unknown, 0)
            if center:
                sums += values.sum(dim=-2, keepdim=True)
            energies += square_in_place(values).sum(dim=-2, keepdim=True)
        rests = sums / counts.clamp(min=1)
        variances = energies / counts.clamp(min=1) - squared(rests)
        spreads = torch.threshold(variances, _CONSTANT_SPREAD**2, 0).sqrt()
        return cls(powers, middles, rests, spreads, counts)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(torch.cat([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def __getitem__(self, at: object) -> Self:
        return type(self)(*(getattr(self, each.name)[at] for each in fields(self)))

    @property
    def means(self) -> Tensor:
        return (self.middles + self.rests) / self.powers

    @property
    def deviations(self) -> Tensor:
        return self.spreads / self.powers

    def scores(self, values: Tensor, sizes: Tensor | float = 1.0) -> Tensor:
        """A copy in double precision, with the standard deviations `sizes`."""
        factors = self._factors(sizes)
        shifted = _shifted(values, self.powers, self.middles)
        return torch.addcmul(-self.rests * factors, shifted, factors, out=shifted)

    def rough_scores(self, values: Tensor, sizes: Tensor) -> Tensor:
        """The same in single precision. Values that have no more are not widened on the way."""
        if values.dtype != torch.float32:
            return narrowed(self.scores(values, sizes))
        factors = self._factors(sizes)
        powers = self.powers.clamp(2.0**-_SINGLE_OCTAVES, 2.0**_SINGLE_OCTAVES)
        ratios = self.powers / powers
        middles = (self.middles / ratios).float()
        rests = self.middles - middles * ratios + self.rests
        shifted = torch.addcmul(-middles, values, powers.float())
        return torch.addcmul((-rests * factors).float(), shifted, (factors * ratios).float(), out=shifted)

    def _factors(self, sizes: Tensor | float) -> Tensor:
        return torch.where(self.spreads > 0, sizes / self.spreads, 0)


def standardised(values: Tensor, has_gaps: bool = True, center: bool = True) -> tuple[Tensor, Scales]:
    scales = Scales.of(lambda: [values], has_gaps, center)
    return scales.scores(values), scales


def known_means(values: Tensor, has_gaps: bool = True) -> Tensor:
    """(..., 1, d), of real values; 0 where nothing is known."""
    if not has_gaps:
        return values.mean(dim=-2, keepdim=True)
    return values.nanmean(dim=-2, keepdim=True).nan_to_num_()


def _shifted(values: Tensor, powers: Tensor, middles: Tensor) -> Tensor:
    """A copy of values · powers − middles in double precision."""
    if values.dtype == middles.dtype:
        return torch.addcmul(-middles, values, powers)
    copy = widened(values)
    return torch.addcmul(-middles, copy, powers, out=copy)


def _range(values: Tensor, has_gaps: bool) -> tuple[Tensor, Tensor]:
    """The least and the largest (..., 1, d, parts) of the real and the imaginary parts."""
    values = values if values.is_floating_point() or values.is_complex() else values.double()
    parts = [values.real, values.imag] if values.is_complex() else [values]
    if not has_gaps:
        lows, highs = parts, parts
    else:
        lows = [part.masked_fill(values.isnan(), torch.inf) for part in parts]
        highs = [part.masked_fill(values.isnan(), -torch.inf) for part in parts]
    return (
        torch.stack([part.amin(dim=-2, keepdim=True) for part in lows], dim=-1),
        torch.stack([part.amax(dim=-2, keepdim=True) for part in highs], dim=-1),
    )
