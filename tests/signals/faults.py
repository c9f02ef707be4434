"""A chain of 16 variables, and the things that recording does to it."""

import numpy as np
from scipy import signal

from gpu_cig import learn_graph
from gpu_cig.experiments import compare_edges, simulate

D = 16
CHAIN = [(node, node + 1) for node in range(D - 1)]


def chain(rows, seed=0, d=D, weight=0.3):
    options = {"graph": "chain", "n_blocks": 1, "min_weight": weight, "max_weight": weight}
    return simulate(d=d, length=rows, seed=seed, **options).data


def f1(data, truth=CHAIN, **options):
    return compare_edges(learn_graph(data, **options).edges, truth).f1


def times(x):
    return np.arange(len(x))[:, None]


def autoregress(x, coefficients):
    each = np.broadcast_to(coefficients, x.shape[1])
    return np.stack(
        [signal.lfilter([1], [1, -a], column) for a, column in zip(each, x.T, strict=True)], axis=1
    )


def band_pass(x, band=(2, 45), kind="band"):
    return signal.sosfiltfilt(signal.butter(4, band, kind, fs=250, output="sos"), x, axis=0)


def with_spikes(x, random, rows=(100, 301, 550)):
    x = x.copy()
    x[list(rows)] += 100 * random.normal(size=(len(rows), x.shape[1]))
    return x


def with_gaps(x, random, share=0.2):
    return np.where(random.random(x.shape) < share, np.nan, x)


def interpolated(x):
    known = np.arange(len(x)) % 30 < 23
    known[-1] = True
    return np.stack(
        [np.interp(range(len(x)), np.flatnonzero(known), column[known]) for column in x.T], axis=1
    )


def dead_channels(x):
    x = x.copy()
    x[150:350, 3], x[300:500, 8] = 0, x[300, 8]
    return x


# name: (rows, what happens to the samples, a step that it calls for)
FAULTS = {
    "autoregressive": (600, lambda x, r: autoregress(x, 0.9), "whiten"),
    "walks": (600, lambda x, r: x.cumsum(axis=0), "whiten"),
    "unlike columns": (600, lambda x, r: autoregress(x, r.choice([-0.5, 0, 0.7, 1], D)), "whiten"),
    "rhythm": (900, lambda x, r: signal.lfilter([1], [1, -1.7, 0.9], x, axis=0), "whiten"),
    "weekly, rising": (
        700,
        lambda x, r: x + (2 * r.normal(size=7)[times(x) % 7] + times(x) / 90) * r.uniform(0.5, 2, D),
        "whiten",
    ),
    "weekends by the hour": (
        1500,
        lambda x, r: x + 2 * (times(x) % 168 > 120) * r.uniform(0.5, 2, D),
        "whiten",
    ),
    "hum": (1000, lambda x, r: x + 10 * np.sin(1.257 * times(x) + r.uniform(0, 1, D)), "whiten"),
    "band-passed": (2000, lambda x, r: band_pass(x), "whiten"),
    "high-passed": (2000, lambda x, r: band_pass(x, 1, "high"), "transients"),
    "spikes": (600, with_spikes, "outliers"),
    "spikes on walks": (600, lambda x, r: with_spikes(x.cumsum(axis=0), r), "outliers"),
    "wild cells": (
        600,
        lambda x, r: x + 60 * (r.random(x.shape) < 0.01) * r.normal(size=x.shape),
        "outliers",
    ),
    "a shift": (600, lambda x, r: x + 8 * (times(x) > 217) * r.normal(size=D), "jumps"),
    "skew": (600, lambda x, r: np.exp(1.5 * x), "unskew"),
    "skewed and slow": (800, lambda x, r: np.exp(autoregress(x, 0.8) / 2), "unskew"),
    "counts": (1200, lambda x, r: r.poisson(np.exp(x)), "unskew"),
    "own tails": (600, lambda x, r: np.sinh(1.2 * x), "normalize"),
    "shared tails": (600, lambda x, r: x / np.sqrt(r.chisquare(2.5, (len(x), 1))), "rescale"),
    "prices": (
        800,
        lambda x, r: np.exp(np.cumsum(0.03 * x / np.sqrt(r.chisquare(4, (len(x), 1))), axis=0)),
        "rescale",
    ),
    "padding": (600, lambda x, r: np.r_[x + 9, np.zeros((80, D))], "flats"),
    "held weekends": (
        600,
        lambda x, r: x.cumsum(axis=0).repeat(np.tile([1, 1, 1, 1, 3], 120), axis=0),
        "flats",
    ),
    "interpolated": (700, lambda x, r: interpolated(x).round(4), "flats"),
    "dead channels": (800, lambda x, r: dead_channels(x), "flats"),
}
