"""Links that act with a delay."""

import re

import numpy as np
import pandas as pd
import pytest

from gpu_cig import InputError, learn_graph, load_graph, stability_selection
from gpu_cig.estimator import GraphEstimator
from tests.model.truths import LINKS, arrows, arrows_of, draw, driven, pairs_of, precision_of, said
from tests.signals.faults import autoregress

D = 8
ARROWS = arrows_of(LINKS)


def noise(seed, rows=1500, d=D):
    return np.random.default_rng(seed).normal(size=(rows, d))


# 0 and 1 are linked in both ways, and 6 and 7 only within a row.
DATA = driven(
    draw(precision_of([(0, 1), (6, 7)], D, np.random.default_rng(0)), 1500, np.random.default_rng(0))
)
EDGES = sorted([*pairs_of(LINKS), (6, 7)])


@pytest.fixture(scope="module")
def graph():
    return learn_graph(DATA, fdr=0.01, sampling_rate=50)


def test_directions_lags_and_timing(graph):
    assert (graph.edges, arrows(graph)) == (EDGES, ARROWS)
    assert list(graph.edge_table().timing) == ["both", "delayed", "delayed", "delayed", "same time"]
    table = graph.directions()
    assert list(table) == ["source", "target", "lag", "seconds", "strength", "p_value"]
    np.testing.assert_allclose(table.seconds, table.lag / 50)
    assert graph.neighborhoods[1] == (0, 2) and graph.adjacency[3, 4] and graph.adjacency[4, 3]


def test_the_note_says_what_was_tried_in_seconds(graph):
    (note,) = said(graph.notes, "Looked for delays")
    assert re.search(r"0\.24 s|240 ms", note)


def test_no_lag_is_tried_if_none_is_allowed():
    graph = learn_graph(DATA, max_lag=0)
    assert graph.directions().empty and set(graph.edge_table().timing) == {"same time"}
    assert (5, 6) not in graph.edges


def test_a_delay_of_12_rows_between_white_columns():
    links = [(0, 1, 12, 0.4), (3, 2, 7, 0.4)]
    graph = learn_graph(driven(noise(1), links, memory=0), fdr=0.01)
    assert arrows(graph) == arrows_of(links)


def test_a_longer_delay_on_request():
    links = [(0, 1, 20, 0.4)]
    assert arrows(learn_graph(driven(noise(2, d=4), links), max_lag=24, fdr=0.01)) == arrows_of(links)


def test_a_pair_that_acts_both_ways():
    links = [(0, 1, 1, 0.35), (1, 0, 3, -0.35)]
    graph = learn_graph(driven(noise(3), links), fdr=0.01)
    assert (graph.edges, arrows(graph)) == ([(0, 1)], arrows_of(links))


def test_two_lagged_columns_that_help_only_jointly():
    """The target follows the small difference of two columns that are nearly alike."""
    x = noise(4, 600)
    x[:, 1] = x[:, 0] + 0.08 * x[:, 1]
    links = [(0, 2, 2, 6), (1, 2, 2, -6)]
    x = driven(x, links, memory=0)
    assert np.abs(np.corrcoef(x[2:, 2], x[:-2, :2].T)[0, 1:]).max() < 0.1
    assert arrows(learn_graph(x, fdr=0.01)) == arrows_of(links)


@pytest.mark.parametrize("told", [True, False])
def test_weights_that_change_sign(told):
    signs = np.repeat([1, -1, 1, -1], 400)
    links = [(0, 1, 1, 0.45 * signs), (2, 3, 2, -0.45 * signs), (4, 5, 1, 0.45)]
    graph = learn_graph(driven(noise(5, 1600), links), block_length=400 if told else None, fdr=0.01)
    assert arrows(graph) == arrows_of(links)
    assert list(graph.changes().p_value < 1e-3) == [True, True, False]
    if told:
        np.testing.assert_array_equal(np.sign(graph.partial_correlations[0]), [1, -1, 1, -1])


def test_comparing_recordings_on_a_delayed_edge():
    people = [
        driven(noise(seed, 300), [(0, 1, 1, 0.55 if seed < 4 else 0.1), (2, 3, 2, 0.4)]) for seed in range(8)
    ]
    graph = learn_graph(people, fdr=0.01)
    table = graph.compare([0, 1, 2, 3], [4, 5, 6, 7])
    assert graph.edges == [(0, 1), (2, 3)]
    assert list(table.p_value < 0.01) == [True, False]
    np.testing.assert_allclose(table.difference, [0.38, 0], atol=0.08)


def test_many_short_recordings_at_their_own_levels():
    links = [(0, 1, 1, 0.4), (3, 2, 1, -0.4), (4, 5, 2, 0.4)]
    runs = driven(noise(6, 80 * 30), links).reshape(80, 30, D)[:, :15] + 3 * noise(7, 80)[:, None]
    assert arrows(learn_graph(runs, fdr=0.01)) == arrows_of(links)


def test_a_slow_hidden_cause_fakes_no_delay():
    random = np.random.default_rng(8)
    cause = autoregress(random.normal(size=(2500, 1)), 0.8)
    graph = learn_graph(driven(noise(9, 2500, 14)) + cause * random.uniform(0.5, 1, 14), fdr=0.01)
    assert arrows(graph) >= ARROWS and len(graph.edges) <= len(LINKS) + 1
    assert graph.settings["hidden"] == 1


def test_a_delayed_hub_is_no_hidden_cause():
    links = [(0, target, 1, 0.8) for target in range(1, 12)]
    graph = learn_graph(driven(noise(10, d=12), links), fdr=0.01)
    assert (graph.edges, arrows(graph), graph.settings["hidden"]) == (pairs_of(links), arrows_of(links), 0)


def test_independent_slow_columns_have_no_delay():
    fits = [
        learn_graph(autoregress(noise(seed, 500, 6), [0.5, 0.7, 0.9, 0.95, 1, -0.5])) for seed in range(8)
    ]
    assert sum(len(graph.directions()) for graph in fits) <= 1


def echoing_runs():
    """(runs, 11, d): column 1 begins each run as column 0 ended the one before. The last row is a spare."""
    runs = noise(11, 150 * 11, 4).reshape(150, 11, 4)
    runs[:-1, 9, 0] = runs[1:, 0, 1] = 2 * np.sign(runs[1:, 0, 1])
    return runs


@pytest.mark.parametrize("seam", ["recordings", "labels", "stamps", "drop", "impute"])
def test_no_lag_reaches_across_a_seam(seam):
    runs = echoing_runs()
    joined = runs[:, :10].reshape(-1, 4)
    runs[:, 10] = np.nan
    seconds = np.flatnonzero(np.arange(150 * 14) % 14 < 10)
    data, options = {
        "recordings": (runs[:, :10], {}),
        "labels": (joined, {"blocks": np.arange(1500) // 10 % 2}),
        "stamps": (pd.DataFrame(joined, pd.to_datetime(seconds, unit="s")), {}),
        "drop": (runs.reshape(-1, 4), {"missing": "drop"}),
        "impute": (runs.reshape(-1, 4), {"missing": "impute"}),
    }[seam]
    assert arrows(learn_graph(data, max_lag=1, fdr=0.01, **options)) == set()


def test_the_echo_is_found_where_there_is_no_seam():
    assert arrows(learn_graph(echoing_runs()[:, :10].reshape(-1, 4), max_lag=1, fdr=0.01)) == {(0, 1, 1)}


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_delays_with_missing_cells(missing):
    gaps = np.random.default_rng(0).random(DATA.shape) < 0.01
    assert arrows(learn_graph(np.where(gaps, np.nan, DATA), missing=missing, fdr=0.01)) == ARROWS


def test_a_constant_column_stays_constant_beside_delays():
    graph = learn_graph(np.c_[DATA, np.full(len(DATA), 0.1)], center=False, fdr=0.01)
    assert arrows(graph) == ARROWS and said(graph.warnings, "Constant columns have no edges: '8'")


def test_delays_into_some_nodes_only():
    graph = learn_graph(DATA, nodes=[3], fdr=0.001)
    assert graph.edges == [(3, 4)]


def test_partials_are_those_of_least_squares():
    links = [(0, 2, 1, 0.4), (1, 2, 3, -0.3), (3, 4, 2, 0.5)]
    blocks = [driven(noise(seed, 2000, 5), links, memory=0) for seed in range(2)]
    graph = learn_graph(blocks, fdr=0.01)
    assert graph.edges == pairs_of(links)
    for link, partials in zip(links, graph.partial_correlations, strict=True):
        source, target, lag, _ = link
        given = [(target, back) for back in (1, 2, 3)]
        given += [(other[0], other[2]) for other in links if other[1] == target and other != link]
        for x, partial in zip(blocks, partials, strict=True):
            columns = [
                x[3 - back : len(x) - back, column] for column, back in [(target, 0), (source, lag), *given]
            ]
            ends, design = (
                np.stack(columns[:2], axis=1),
                np.stack([np.ones(len(x) - 3), *columns[2:]], axis=1),
            )
            left = ends - design @ np.linalg.lstsq(design, ends, rcond=None)[0]
            assert partial == pytest.approx(np.corrcoef(left.T)[0, 1], abs=0.01)
    np.testing.assert_allclose(graph.directions().strength, graph.edge_table().strength)


def test_reselecting_covers_delayed_links():
    links = [(0, 1, 1, 0.5), (2, 3, 1, 0.15)]
    graph = learn_graph(driven(noise(12), links), fdr=0.01)
    assert arrows(graph) == arrows_of(links)
    for strict in (graph.reselect(fdr=1e-30), graph.reselect(min_strength=0.3)):
        assert (strict.edges, arrows(strict)) == ([(0, 1)], {(0, 1, 1)})
        assert strict.reselect(fdr=0.01, min_strength=0).edges == graph.edges
    assert arrows(graph, fdr=1e-30) == {(0, 1, 1)}
    assert graph.reselect(rho_min=0.5).directions().empty


def test_delays_survive_saving(graph, tmp_path):
    graph.save(tmp_path / "graph")
    again = load_graph(tmp_path / "graph")
    for table in ("directions", "edge_table"):
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(graph, table)())


@pytest.mark.parametrize("kind", ["plain", "changing", "with a cause"])
def test_the_settings_give_the_same_graph(kind):
    data = {
        "plain": DATA,
        "changing": driven(
            noise(5, 1600), [(0, 1, 1, np.repeat([0.5, -0.5, 0.5, -0.5], 400)), (2, 3, 2, 0.4)]
        ),
        "with a cause": driven(noise(13, d=12) + noise(14, d=1)),
    }[kind]
    graph = learn_graph(data)
    options = {name: graph.settings[name] for name in ("hidden", "max_lag", "block_length", "transform")}
    again = learn_graph(data, **options)
    assert options["max_lag"] > 0 and options["hidden"] == (kind == "with a cause")
    for table in ("directions", "edge_table"):
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(graph, table)())


def test_the_order_and_units_of_the_columns_change_nothing(graph):
    order = np.random.default_rng(0).permutation(D)
    other = learn_graph(DATA[:, order] * np.logspace(-100, 100, D), names=order, fdr=0.01, sampling_rate=50)
    pd.testing.assert_frame_equal(
        other.directions().sort_values(["source", "target"], ignore_index=True), graph.directions()
    )
    assert (graph.adjacency[np.ix_(order, order)] == other.adjacency).all()


@pytest.mark.parametrize("cause", [0, 1])
def test_stability_selection_keeps_delayed_edges(cause):
    table = stability_selection(driven(noise(13, d=12) + cause * noise(14, d=1)), resamples=3, fdr=0.01)
    stable = table[table.stability == 1]
    assert sorted(zip(stable.source.astype(int), stable.target.astype(int), strict=True)) == pairs_of(LINKS)


def test_no_lag_reaches_across_a_seam_in_a_resample():
    runs = echoing_runs()
    runs[:, 1:, 3] += 0.6 * runs[:, :-1, 2]
    runs[:, 10] = np.nan
    table = stability_selection(runs.reshape(-1, 4), missing="drop", max_lag=1, resamples=3, fdr=0.001)
    assert table.to_numpy().tolist() == [["2", "3", 1.0, True]]


def test_the_estimator_finds_delays(graph):
    estimator = GraphEstimator(fdr=0.01).fit(DATA)
    assert (estimator.graph_.edges, arrows(estimator.graph_)) == (EDGES, ARROWS)
    assert estimator.score(DATA) > GraphEstimator(s_max=0).fit(DATA).score(DATA)


def test_a_lag_that_is_too_long_is_refused_with_the_limit():
    runs = noise(15, 200, 3).reshape(10, 20, 3)
    with pytest.raises(InputError, match="max_lag must be from 0 to .*not 20.*20 rows") as refusal:
        learn_graph(runs, max_lag=20)
    limit = int(re.findall(r"from 0 to (\d+)", str(refusal.value))[0])
    assert learn_graph(runs, max_lag=limit).settings["lags_tried"] == limit
    with pytest.raises(InputError, match=f"from 0 to {limit} "):
        learn_graph(runs, max_lag=limit + 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": -1}, "max_lag.*at least 0"),
        ({"max_lag": 2.5}, "max_lag.*whole number"),
        ({"max_lag": 2, "transform": "fourier"}, "max_lag needs real rows in time order"),
    ],
)
def test_a_lag_that_makes_no_sense(options, message):
    with pytest.raises(InputError, match=message):
        learn_graph(DATA, **options)


@pytest.mark.parametrize("first, gap", [(100, 1), (100, 13), (3, 5)])
def test_jumps_that_follow_each_other_are_no_delayed_links(first, gap):
    """As where stocks split: each walk has one jump, some rows after its neighbour's."""
    steps = np.random.default_rng(0).standard_normal((1200, 20))
    steps[11:, -1] += 0.5 * steps[:-11, -1]  # so that the first rows have no news
    for pair in range(9):
        row = first + 100 * pair
        steps[row, 2 * pair] = steps[row + gap + pair // 2, 2 * pair + 1] = -80
    assert learn_graph(steps.cumsum(axis=0)).directions().empty
