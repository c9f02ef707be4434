"""Preparation on a device: its arithmetic against numpy and scipy, and that slabs and devices change nothing."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal, stats

from gpu_cig.options import Options
from gpu_cig.signals.cutting import block_length
from gpu_cig.signals.cutting.blocks import make_blocks
from gpu_cig.signals.editions import recipe_for
from gpu_cig.signals.intake.inputs import take_in
from gpu_cig.signals.prepare import prepare
from gpu_cig.signals.ranks import medians_of, normal_scores, quantiles_of
from gpu_cig.signals.scales import standardised
from gpu_cig.signals.workspace import Workspace, download
from tests.signals.faults import FAULTS, chain
from tests.stand_in import DEVICE, stand_in

TINY = Workspace(memory_bytes=2**16)


def with_holes(shape, seed=0):
    random = np.random.default_rng(seed)
    return np.where(random.random(shape) < 0.1, np.nan, random.normal(size=shape).round(1))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e200, 0), (1e-200, 0), (1, 1e9)])
def test_scores_are_scipys_at_any_scale(scale, offset):
    values = with_holes((3, 40, 5))
    values[..., 4] = 0.1
    scores, scales = standardised(torch.from_numpy(values * scale + offset))
    expected = stats.zscore(values[..., :4], axis=1, nan_policy="omit")
    np.testing.assert_allclose(scores[..., :4], expected, atol=1e-6 if offset else 1e-13)
    np.testing.assert_allclose(
        scales.deviations[:, 0, :4], np.nanstd(values, axis=1)[:, :4] * scale, rtol=1e-6
    )
    assert not scores[..., 4].any()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (8e37, 0), (1e-41, 0), (1, 3e6)])
@pytest.mark.parametrize("center", [True, False])
def test_rough_scores_keep_all_that_single_precision_holds(scale, offset, center):
    values = (with_holes((3, 40, 5)).clip(-4, 4) * scale + offset).astype(np.float32)
    scales = standardised(torch.from_numpy(values), center=center)[1]
    expected = values.astype(float) - center * np.nanmean(values.astype(float), axis=1, keepdims=True)
    expected /= np.sqrt(np.nanmean(expected**2, axis=1, keepdims=True))
    np.testing.assert_allclose(
        scales.rough_scores(torch.from_numpy(values), torch.ones(())), expected, atol=2e-6
    )


def test_order_statistics_are_numpys_and_scipys():
    values = with_holes((6, 41))
    tensor, known = torch.from_numpy(values), (~np.isnan(values)).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(medians_of(tensor), np.nanmedian(values, axis=1))
    np.testing.assert_allclose(
        quantiles_of(tensor, [0.13, 0.9]), np.nanquantile(values, [0.13, 0.9], 1, method="nearest")
    )
    expected = stats.norm.ppf(stats.rankdata(values, axis=1, nan_policy="omit") / (known + 1))
    np.testing.assert_allclose(normal_scores(tensor), expected, atol=1e-12)
    with stand_in():
        np.testing.assert_allclose(download(normal_scores(tensor.to(DEVICE))), expected, atol=1e-12)


@pytest.mark.parametrize("workspace", [Workspace(), TINY])
def test_the_blocks_correlations_are_numpys(workspace):
    random = np.random.default_rng(0)
    tables = [random.normal(3, 2, (rows, 9)).astype(np.float32) for rows in (700, 300, 310)]
    blocks = make_blocks(replace(take_in(tables, None, None, Options()), workspace=workspace), 300, True)
    parts = [tables[0][:300], tables[0][300:], *tables[1:]]
    np.testing.assert_allclose(
        blocks.samples.correlations(), [np.corrcoef(part.T) for part in parts], atol=1e-12
    )
    rows = np.arange(0, 1310, 7)
    expected = np.vstack([stats.zscore(part.astype(float)) for part in parts])
    np.testing.assert_allclose(blocks.samples.scores_at(rows, np.array([5, 2])), expected[rows][:, [5, 2]])


def prepared(data, workspace):
    series = replace(take_in(data, None, None, Options()), workspace=workspace)
    return prepare(series, recipe_for(series, Options(), None))


@pytest.mark.parametrize(
    "fault", ["hum", "spikes on walks", "wild cells", "a shift", "skew", "shared tails", "band-passed"]
)
def test_neither_slabs_nor_the_device_change_the_mended_samples(fault):
    rows, spoil, _ = FAULTS[fault]
    data = spoil(chain(rows), np.random.default_rng(0))
    expected = prepared(data, Workspace())
    assert expected.transform
    with stand_in():
        found = prepared(data, replace(TINY, device=DEVICE))
        samples = download(found.blocks.samples.whole())
    assert (found.transform, found.block_length) == (expected.transform, expected.block_length)
    np.testing.assert_allclose(samples, expected.blocks.samples.whole(), atol=1e-6)


def test_the_waits_for_the_device_do_not_grow_with_the_blocks_or_the_columns():
    def waits(people, d):
        noise = np.random.default_rng(0).normal(size=(people, 150, d))
        with stand_in() as usage:
            assert prepared(signal.lfilter([1], [1, -0.7], noise, axis=1), Workspace(DEVICE)).transform == [
                "whiten"
            ]
        return usage.waits.total()

    assert waits(40, 24) <= waits(8, 8) + 5


@pytest.mark.parametrize("length", [50, 130, 600])
def test_trying_a_few_block_lengths_first_finds_the_best_of_all(length, monkeypatch):
    random = np.random.default_rng(length)
    mixes = np.eye(12) + np.eye(12, k=1) * random.uniform(-0.7, 0.7, (3000 // length, 1, 12))
    series = take_in(np.vstack(random.normal(size=(len(mixes), length, 12)) @ mixes), None, None, Options())
    assert block_length.choose_block_length(series, 5) == length
    monkeypatch.setattr(block_length, "_MANY_NUMBERS", 0)
    assert block_length.choose_block_length(series, 5) == length
