from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from gpu_cig import GraphWarning, InputError, learn_graph, load_graph
from gpu_cig.differences.scores import discoveries
from gpu_cig.experiments import compare_edges
from tests.differences.processes import CHANGED, draw, falling, pairs, people

GROUPS = range(12), range(12, 24)


def mean_scores(tables):
    scores = [compare_edges(pairs(table), CHANGED) for table in tables]
    return np.mean([[score.recall, score.false_discovery_rate] for score in scores], axis=0)


@pytest.mark.parametrize("block_length", [300, 30])
def test_finds_the_edges_that_fall_and_not_their_neighbours(block_length):
    graphs = [learn_graph(falling(seed, 0.25), block_length=block_length) for seed in range(6)]
    found, false = mean_scores([graph.changes().query("changes") for graph in graphs])
    assert found >= 0.85 and false <= 0.1
    # A step of 0.25 at the middle has half that as its standard deviation.
    assert graphs[0].changes().query("changes").spread.median() == pytest.approx(0.125, abs=0.04)


def test_p_values_are_uniform_when_only_variances_and_neighbours_change():
    p_values = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        weights = np.where(np.arange(19) % 2, 0.3, random.uniform(-0.6, 0.6, (5, 1)))
        blocks = [draw(random, each, 300) * random.uniform(0.1, 10, 20) for each in weights]
        table = learn_graph(blocks).changes()
        p_values += [p for (i, j), p in zip(pairs(table), table.p_value, strict=True) if j == i + 1 and i % 2]
    assert len(p_values) > 100 and stats.kstest(p_values, "uniform").pvalue > 0.01


def test_courses_are_partial_correlations_given_all_neighbours():
    blocks = people(0, 0.2)[:3]
    graph = learn_graph(blocks, transform="none")
    table = graph.compare(0, 2).set_index(["source", "target"])
    for block, side in ((blocks[0], "first"), (blocks[2], "second")):
        precision = np.linalg.inv(np.cov(block[:, 9:13].T))
        expected = -precision[1, 2] / np.sqrt(precision[1, 1] * precision[2, 2])
        assert table.loc[("10", "11"), side] == pytest.approx(expected)
    z = (np.arctanh(table["first"]) - np.arctanh(table["second"]))["10", "11"] / np.sqrt(2 / (400 - 5))
    assert table.loc[("10", "11"), "p_value"] == pytest.approx(2 * stats.norm.sf(abs(z)), rel=0.05)
    assert set(table.units) == {"samples"}


def test_groups_differ_where_they_should_and_people_make_no_group_effect():
    found, false = mean_scores(
        [learn_graph(people(seed, 0.2)).compare(*GROUPS).query("differs") for seed in range(4)]
    )
    assert found >= 0.85 and false <= 0.1
    graphs = [learn_graph(people(seed, 0), block_length=100) for seed in range(5)]
    assert sum(graph.compare(*GROUPS).differs.sum() for graph in graphs) <= 1
    assert all(graph.changes().changes.mean() > 0.5 for graph in graphs)


@pytest.mark.parametrize("paired", [False, True])
def test_the_tests_on_recordings_are_students(paired):
    graph = learn_graph(people(1, 0.1, spread=0.12, same_people=paired))
    scores = np.arctanh([graph.compare(person, (person + 1) % 24)["first"] for person in range(24)])
    expected = (
        stats.ttest_rel(scores[:12], scores[12:])
        if paired
        else stats.ttest_ind(scores[:12], scores[12:], equal_var=False)
    )
    table = graph.compare(*GROUPS, paired=paired)
    # No variance is taken to be below that of the samples, which can only raise a p-value.
    assert (table.p_value >= expected.pvalue * (1 - 1e-9)).all() and np.isclose(
        table.p_value, expected.pvalue
    ).mean() > 0.3
    assert (np.sign(table.difference) == np.sign(expected.statistic)).all() and set(table.units) == {
        "recordings"
    }
    if paired:
        assert table.differs.sum() >= 6 > graph.compare(*GROUPS).differs.sum()


@pytest.fixture(scope="module")
def named():
    recordings = people(2, 0.2)[10:14]
    recordings[3][:, 0] = np.nan
    return learn_graph(
        dict(zip(["in/a1.edf", "in/a2.edf", "in/b1.edf", "3"], recordings, strict=True)), missing="drop"
    )


def test_recordings_go_by_position_name_stem_or_pattern(named, tmp_path):
    named.save(tmp_path / "saved")
    expected = named.compare([0, 1], np.array([2, 3]))
    for first, second in (("a*", ["b1", "3"]), (["in/a1.edf", "a2.edf"], ("2", 3))):
        assert load_graph(tmp_path / "saved").compare(first, second).equals(expected)
    assert named.compare(0, [1, 2, 3]).p_value.notna().all()
    assert np.isnan(named.compare(0, 3).p_value[0]) and not named.compare(0, 3).differs[0]
    assert len(named.reselect(min_strength=0.3).changes()) == len(named.reselect(min_strength=0.3).edges)
    assert (
        named.reselect(min_strength=1).compare(0, 1).empty and named.reselect(min_strength=1).changes().empty
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 0), "named twice"),
        ((0, 4), "from 0 to 3"),
        (("in/a3.edf", 2), "Did you mean"),
        (([], 1), "at least one"),
        (([0, 1], [2], True), "equally long"),
        ((0.5, 1), "position or name"),
        ((0, 1, False, 2), "fdr must be"),
    ],
)
def test_bad_sides(named, arguments, message):
    with pytest.raises(InputError, match=message):
        named.compare(*arguments)


def test_what_cannot_be_tested_says_so():
    data = falling(0, 0)[:, :5]
    whole = learn_graph(data, block_length=1800)
    assert whole.changes().p_value.isna().all() and not whole.changes().changes.any()
    with pytest.raises(InputError, match="of one recording"):
        whole.compare(0, 1)
    with pytest.raises(InputError, match="with rho_min"):
        learn_graph(data, rho_min=0.1).changes()
    with pytest.warns(GraphWarning, match="taken as positions"):
        learn_graph(data, blocks=np.repeat([1, 2, 3], 600)).compare(1, 2)
    old = load_graph(next(Path(__file__).parents[1].rglob("graph_v1_calibrated.npz")))
    assert old.block_table().rows.tolist() == old.block_lengths
    with pytest.raises(InputError, match="earlier release"):
        old.changes()


def test_benjamini_hochberg():
    p_values = np.random.default_rng(0).random(200) ** 4
    assert (
        discoveries(np.r_[p_values, np.nan], 0.1)[:-1] == (stats.false_discovery_control(p_values) <= 0.1)
    ).all()
