import io
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from gpu_cig import InputError, learn_graph, stability, stability_selection
from gpu_cig.cli.main import main
from gpu_cig.experiments import simulate

QUICK = {"engine": "prefix", "s_max": 2}


@pytest.fixture(scope="module")
def truth():
    return simulate(d=8, graph="chain", n_blocks=3, length=300, min_weight=0.3, max_weight=0.4)


@pytest.fixture
def calls(monkeypatch):
    """The data and options of each call of learn_graph."""
    seen = []
    monkeypatch.setattr(
        stability,
        "learn_graph",
        lambda data, **options: seen.append((data, options)) or learn_graph(data, **options),
    )
    return seen


def test_true_edges_always_return(truth):
    table = stability_selection(truth.blocks, resamples=10, names=list("abcdefgh"), **QUICK)
    stable = table[table.stability > 0.8]
    assert list(stable.source + stable.target) == ["ab", "bc", "cd", "de", "ef", "fg", "gh"]
    assert stable.selected.all()
    assert table.stability.is_monotonic_decreasing


def test_shares_are_those_of_the_resamples_and_follow_the_seed(calls):
    noise, options = np.random.default_rng(0).standard_normal((60, 6)), QUICK | {"rho_min": 0.03}
    first, again, other = (
        stability_selection(noise, resamples=8, seed=seed, **options) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    shares = np.mean([learn_graph(data, **options).adjacency for data, _ in calls[:8]], axis=0)
    np.testing.assert_array_equal(first.stability, shares[first.source.astype(int), first.target.astype(int)])
    assert 2 * first.stability.sum() == shares.sum()


def test_resamples_keep_blocks_and_order_after_one_transform(calls):
    data = np.random.default_rng(0).standard_normal((131, 4))
    data[:, 0] = np.arange(131).cumsum()
    stability_selection(data, resamples=12, fraction=0.5, block_length=40, transform="difference", **QUICK)
    seen = set()
    for blocks, _ in calls:
        assert [len(block) for block in blocks] == [20, 20, 25]
        for block, (first, last) in zip(blocks, [(1, 40), (41, 80), (81, 130)], strict=True):
            times = block[:, 0]
            assert first <= times[0] and times[-1] <= last
            assert np.diff(times).min() == 1 and np.count_nonzero(np.diff(times) > 1) <= 1
            seen |= set(times)
    assert len(seen) == 130


def test_fourier_coefficients_stay_uncentred(truth, calls):
    stability_selection(truth.data, resamples=1, transform="fourier", block_length=100, **QUICK)
    blocks, options = calls[0]
    assert np.iscomplexobj(blocks[0]) and not options["center"]


def test_warns_once_and_shows_one_bar(truth, capsys, tmp_path):
    data = np.c_[truth.data, np.ones(900)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stability_selection(data, resamples=3, progress=True, checkpoint=tmp_path / "saved", **QUICK)
    assert sum("Constant columns" in str(each.message) for each in caught) == 1
    assert "stability: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resamples": 0}, "resamples must"),
        ({"fraction": 1}, "fraction must"),
        ({"seed": -1}, "seed must"),
        ({"smax": 2}, "Did you mean 's_max'"),
        ({"block_length": 5}, "leave none out"),
    ],
)
def test_bad_input(truth, options, message):
    with pytest.raises(InputError, match=message):
        stability_selection(truth.data, **options)


def test_the_command_adds_a_column(truth, tmp_path, capsys):
    np.save(tmp_path / "data.npy", truth.blocks)
    flags = ["--stability", "4", "--engine", "prefix", "--rho-min", "0.13", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "data.npy"), *flags]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"source": str, "target": str})
    expected = stability_selection(truth.blocks, resamples=4, engine="prefix", rho_min=0.13)
    assert list(printed.stability) == list(printed.merge(expected, on=["source", "target"]).stability_y)
    assert list(pd.read_csv(tmp_path / "edges.csv").stability) == list(printed.stability)
    network = nx.read_graphml(tmp_path / "graph.graphml")
    assert [value for *_, value in network.edges(data="stability")] == list(printed.stability)
    assert '"stability":[1.0' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_command_refuses_a_bad_count_before_reading(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "absent.csv", "--stability", "0"])
    assert "at least 1" in capsys.readouterr().err
