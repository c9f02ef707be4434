"""The row of steps: which there are, which are automatic, and running them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.options import Options
from gpu_cig.signals.intake.checks import drop_incomplete_rows
from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.mending.steps.band import Band
from gpu_cig.signals.mending.steps.base import Step
from gpu_cig.signals.mending.steps.basic import CentredLogRatio, Difference, Log, PlaceOfDelays, Rank, Thin
from gpu_cig.signals.mending.steps.confounds import Confounds
from gpu_cig.signals.mending.steps.courses import Courses
from gpu_cig.signals.mending.steps.factors import Factors
from gpu_cig.signals.mending.steps.flats import Flats
from gpu_cig.signals.mending.steps.frequencies import Cosine, Fourier
from gpu_cig.signals.mending.steps.holds import Holds
from gpu_cig.signals.mending.steps.jumps import Jumps
from gpu_cig.signals.mending.steps.outliers import Outliers
from gpu_cig.signals.mending.steps.reference import Reference
from gpu_cig.signals.mending.steps.rescale import Rescale, RescaleIfWhite
from gpu_cig.signals.mending.steps.scores import Normalize, Unskew
from gpu_cig.signals.mending.steps.transients import Transients
from gpu_cig.signals.mending.steps.whiten import Whiten
from gpu_cig.signals.mending.ties import tied_columns
from gpu_cig.signals.series import Series

# Outliers come twice: a spike would spoil the filter, and a jump in a level shows only after it.
_AUTOMATIC = (
    Holds,
    Flats,
    Outliers,
    Jumps,
    RescaleIfWhite,
    Unskew,
    Whiten,
    Courses,
    Transients,
    Outliers,
    Rescale,
    Normalize,
)
_ON_REQUEST = (
    Log,
    CentredLogRatio,
    Difference,
    Rank,
    Thin,
    Fourier,
    Cosine,
    Confounds,
    Factors,
    Reference,
    PlaceOfDelays,
)
STEPS: dict[str, type[Step]] = {step.name: step for step in (*_AUTOMATIC, *_ON_REQUEST)}
# These go before the confounds, which are taken to add to the data on the scale that these give it.
_BEFORE_CONFOUNDS = (Holds, Flats, Outliers, Log, CentredLogRatio)
# The others would mix frequencies, or flatten the rhythm that is asked for.
_BEFORE_A_BAND = (Flats, Outliers, Jumps)


def planned_steps(series: Series, options: Options) -> list[Step]:
    labels = options.transform
    if labels is None:
        is_complex = any(np.iscomplexobj(recording.values) for recording in series.recordings)
        automatic = options.rho_min is None and series.in_time_order
        labels = ("auto",) if automatic and not is_complex else ()
    steps: list[Step] = []
    for label in labels:
        name, _, number = label.partition(":")
        if name == "auto":
            steps += [step() for step in (_BEFORE_A_BAND if options.band else _AUTOMATIC)]
        elif name != "none":
            steps.append(STEPS[name](int(number) if number else None))
    if series.recordings[0].confounds is not None and "confounds" not in labels:
        steps.insert(
            len(list(takewhile(lambda step: isinstance(step, _BEFORE_CONFOUNDS), steps))), Confounds()
        )
    if options.band and not (steps and isinstance(steps[-1], Fourier)):
        steps.append(Band())
    return steps


def run_steps(
    series: Series, options: Options, steps: list[Step], report: Callable[[float], None] | None = None
) -> tuple[Draft, list[str]]:
    """The last draft, and the steps that were taken, with every number that they chose filled in.

    It empties `steps`, since a step that was kept would keep its copy of the data. After each step it
    reports the share of the effort that is done.
    """
    series = replace(series, tied=tied_columns(series))
    draft, taken, has_gaps = Draft(series, options), [], options.missing == "drop"
    del series
    effort = sum(step.effort for step in steps)
    while steps:
        step = steps.pop(0)
        if not step.takes_complex and any(np.iscomplexobj(each.values) for each in draft.series.recordings):
            raise InputError(f"The transform {step.name!r} needs real samples, but the data is complex.")
        if has_gaps and not step.keeps_gaps:
            draft, has_gaps = _without_gaps(draft), False
        if isinstance(step, (*_ON_REQUEST, Band)):
            draft = draft.with_its_own_length()
        if step.is_needed(draft):
            draft = draft.after(step.apply(draft), step.is_slight)
            if step.is_listed:
                taken.append(step.label)
            draft.series.notes.extend(filter(None, [step.describe()]))
            has_gaps |= isinstance(step, Difference)
        if report:
            report(1 - sum(later.effort for later in steps) / effort)
    return (_without_gaps(draft) if has_gaps else draft).with_its_own_length(), taken


def _without_gaps(draft: Draft) -> Draft:
    return replace(
        draft, series=drop_incomplete_rows(draft.series, only_empty=draft.options.missing != "drop")
    )
