import numpy as np
import pytest

from gpu_cig import learn_graph
from gpu_cig.experiments import compare_edges, simulate


@pytest.mark.parametrize("options", [{"length": 120}, {"signs": "steady"}, {"n_blocks": 7, "length": 97}])
def test_a_chosen_length_costs_little_against_the_true_blocks(options):
    losses = []
    for truth in (simulate(seed=seed, **options) for seed in range(5)):
        # Dropping rows keeps the true length from dividing the total.
        known, chosen = (
            compare_edges(learn_graph(data).edges, truth.edges).f1
            for data in (truth.blocks, truth.data[:-13])
        )
        losses.append(known - chosen)
    assert np.mean(losses) <= 0.08


def test_stationary_data_is_one_block():
    graph = learn_graph(simulate(n_blocks=1, length=900).data)
    assert (graph.block_length, graph.block_lengths) == (900, [900])


@pytest.mark.parametrize("change", [lambda x, level: x * np.exp(level), lambda x, level: x + level])
def test_changes_of_variance_or_mean_are_seen(change):
    random = np.random.default_rng(0)
    data = change(random.normal(size=(6, 150, 30)), 0.5 * random.normal(size=(6, 1, 30))).reshape(900, 30)
    assert learn_graph(data).block_length == 150


def test_the_columns_units_do_not_matter():
    assert learn_graph(simulate(length=120).data * np.logspace(-20, 20, 60)).block_length == 120


@pytest.mark.parametrize(
    "distort",
    [
        lambda x: np.exp(1.5 * x),
        lambda x: x > 1.3,
        lambda x: np.digitize(x, [0.7, 1.3, 1.9]),
        lambda x: x + 2 * x[:, :1],
        lambda x: np.where(
            np.arange(600)[:, None] % 50 < 8, np.linspace(x[0], x[1], 50)[np.arange(600) % 50], x
        ),
    ],
    ids=["skewed", "binary", "likert", "one factor", "interpolated"],
)
def test_stationary_columns_of_any_kind_do_not_shorten_the_blocks(distort):
    noises = np.random.default_rng(0).normal(size=(8, 600, 20))
    lengths = [learn_graph(distort(noise), transform="none", s_max=0).block_length for noise in noises]
    assert lengths.count(600) >= 7


@pytest.mark.parametrize(
    ("evidence", "length"),
    [([0, 50, 95, 90, 100], 120), ([0, 50, 80, 99, 100], 40), ([0, 100, 95, 90, 99], 400)],
)
def test_a_tie_goes_to_far_longer_blocks(evidence, length):
    from gpu_cig.signals.cutting.block_length import _sparing_best

    assert _sparing_best([1200, 400, 120, 60, 40], np.array(evidence, dtype=float)) == length


def test_the_length_is_that_of_the_mended_data():
    data = simulate(length=150).data
    skewed = learn_graph(np.exp(1.5 * data / data.std(axis=0)))
    assert "unskew" in skewed.settings["transform"]
    assert skewed.block_length == learn_graph(data).block_length == 150
