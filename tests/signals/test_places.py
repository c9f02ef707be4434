"""Blocks that mean something: their rows, times and frequencies, and regimes."""

import numpy as np
import pandas as pd
import pytest

from gpu_cig import InputError, learn_graph, load_graph, read_data
from gpu_cig.experiments import simulate
from tests.differences.processes import regimes
from tests.signals.faults import autoregress, chain

DATA = chain(250, d=4)
DAYS = pd.date_range("2024-01-01", periods=250)
FRAME = pd.DataFrame(DATA, DAYS, list("abcd"))


def table(data, **options):
    return learn_graph(data, **{"block_length": 100} | options).block_table()


def test_rows_are_those_of_the_caller():
    found = table(np.where(np.arange(250)[:, None] < 3, np.nan, DATA), missing="drop", sampling_rate=10)
    assert found.to_dict("list") == {
        "recording": ["0", "0"],
        "label": ["0", "1"],
        "rows": [100, 147],
        "first_row": [3, 103],
        "last_row": [102, 249],
        "start_seconds": [0.3, 10.3],
        "end_seconds": [10.2, 24.9],
    }
    found = table(FRAME, blocks=np.repeat(["rest", "task"], [50, 200]))
    assert found.recording.tolist() == ["rest", "task", "task"] and found.start.tolist() == list(
        DAYS[[0, 50, 150]]
    )


@pytest.mark.parametrize("library", ["pandas", "zoned", "periods", "polars", "pyarrow", "xarray"])
def test_dates_come_from_any_table(library, tmp_path):
    convert = {
        "pandas": lambda: FRAME,
        "zoned": lambda: FRAME.tz_localize("Asia/Tokyo"),
        "periods": FRAME.to_period,
        "polars": lambda: pytest.importorskip("polars").from_pandas(FRAME.reset_index()),
        "pyarrow": lambda: pytest.importorskip("pyarrow").Table.from_pandas(FRAME),
        "xarray": lambda: pytest.importorskip("xarray").DataArray(FRAME, dims=("time", "variable")),
    }
    learn_graph(convert[library](), block_length=100).save(tmp_path / "saved")
    found = load_graph(tmp_path / "saved").block_table()
    assert (found.start.tolist(), found.end.tolist()) == (list(DAYS[[0, 100]]), list(DAYS[[99, 249]]))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d %b %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%S+02:00", "%s"],
)
def test_dates_come_from_a_file(spelling, tmp_path):
    stamps = [int(day.timestamp()) if spelling == "%s" else day.strftime(spelling) for day in DAYS]
    FRAME.set_axis(stamps).to_csv(tmp_path / "days.csv", index_label="date")
    found = table(read_data(tmp_path / "days.csv"))
    assert found.start.tolist() == list(DAYS[[0, 100]]) and found.recording[0].endswith("days.csv")


def test_mne_tells_its_rate():
    mne = pytest.importorskip("mne")
    epochs = mne.EpochsArray(
        DATA.T.reshape(4, 2, 125).swapaxes(0, 1), mne.create_info(4, 50, "eeg"), tmin=-0.5, verbose="error"
    )
    assert table(epochs, block_length=None).end_seconds.tolist() == pytest.approx([1.98, 1.98])


@pytest.mark.parametrize(
    ("transform", "rate"), [("fourier", 200), ("cosine:500", 200), ("thin:2,fourier", 200), ("fourier", None)]
)
def test_a_rhythm_lies_in_the_band_that_the_table_names(transform, rate):
    data = chain(1000, d=4, weight=0)
    data[:, :2] += 10 * np.sin(2 * np.pi * 0.16 * np.arange(1000))[:, None]
    graph = learn_graph(data, transform=transform, sampling_rate=rate, block_length=50, rho_min=0.1, s_max=1)
    found = graph.block_table()
    band = found.iloc[np.abs(graph.partial_correlations[0]).argmax()]
    assert (
        band.low_hz <= 32 <= band.high_hz < 50
        if rate
        else band.low_frequency <= 0.16 <= band.high_frequency < 0.23
    )
    assert sorted(set(found.last_row))[0] == {"cosine:500": 499, "thin:2,fourier": 998}.get(transform, 999)


def test_regimes_end_where_the_dependence_changes():
    misses = []
    for seed in range(6):
        data, ends, _ = regimes(seed)
        graph = learn_graph(data, block_length="regimes")
        distances = np.abs(graph.block_table().first_row.to_numpy()[1:, None] - ends)
        assert distances.min(axis=1).max() <= 10
        misses += list(distances.min(axis=0) > 10)
    assert np.mean(misses) <= 0.1
    assert (graph.block_length, graph.settings["block_length"]) == (None, "regimes")
    shuffled = learn_graph(data[:, ::-1], block_length="regimes")
    assert shuffled.block_lengths == graph.block_lengths
    twice = learn_graph([data, data[: ends[0]]], block_length="regimes")
    assert twice.block_labels == ["0/0", "0/1", "0/2", "0/3", "0/4", "1"]


STATIONARY = {
    "plain": lambda x, r: x,
    "slow": lambda x, r: autoregress(x, 0.8),
    "heavy tails": lambda x, r: x / np.sqrt(r.chisquare(3, (len(x), 1))),
    "a factor": lambda x, r: x + 3 * r.normal(size=(len(x), 1)),
    "yes or no": lambda x, r: x > 1,
    "wide": lambda x, r: r.normal(size=(300, 220)),
}


@pytest.mark.parametrize("kind", STATIONARY)
def test_stationary_data_stays_one_block(kind):
    samples = (
        STATIONARY[kind](
            simulate(d=30, n_blocks=1, length=900, seed=seed).data, np.random.default_rng([seed, 1])
        )
        for seed in range(4)
    )
    assert [len(table(data, block_length="regimes", s_max=1)) for data in samples] == [1] * 4


def test_regimes_are_not_frequencies():
    with pytest.raises(InputError, match="Regimes are stretches of time"):
        table(DATA, block_length="regimes", transform="fourier")
