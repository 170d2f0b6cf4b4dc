"""Sums, choices and rough functions that give the same bits as those of kernels/robust/."""

import numpy as np

from ...._base.typing import Array, Floats, Ints
from ...protocol.robust import HEIGHT_BITS, OCTAVE, height_of, log_distance

NO_CHOICE = 2**63 - 1


def rough_log(values: Floats) -> Floats:
    return 2 * log_distance(height_of(np.where(values > 0, values, 0.0)))


def _rough_exp2(whole: Ints, part: Floats) -> Floats:
    return np.ldexp(1 + part * (0.6958 + part * (0.2251 + part * 0.0791)), whole.astype(np.int32))


def rough_exp(values: Floats) -> Floats:
    part, whole = np.modf(np.clip(values * 1.4426950408889634, -1000, 1000) + 1000)
    return _rough_exp2(whole - 1000, part)


def exponent_of(height: Ints) -> Ints:
    """The power of two by which the spacing at a height is at most 1, and over a half."""
    return (height >> HEIGHT_BITS + 1) - 512


def per_spacing(height: Ints) -> Floats:
    return _rough_exp2(exponent_of(height), (height & OCTAVE - 1) * (1 / OCTAVE))


def across(terms: Floats) -> Floats:
    """The sum of each row, added from the left."""
    return sum(terms.T, np.zeros(len(terms)))


def total(label: Ints, terms: Array, n_labels: int) -> Ints:
    """Per label, the sum of terms, or of rows of them, each cut to an integer."""
    columns = terms.astype(np.int64).reshape(len(terms), int(np.prod(terms.shape[1:]))).T
    sums = np.zeros((len(columns), n_labels), np.int64)
    for column_sums, column in zip(sums, columns, strict=True):
        np.add.at(column_sums, label, column)
    return sums.T.reshape(n_labels, *terms.shape[1:])


def ends_of(pair: Array) -> tuple[Ints, Ints]:
    return pair.view(np.int64) >> 32, pair.view(np.int64) & 0xFFFFFFFF


def pair_of(a: Ints, b: Ints) -> Ints:
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def cost_of(positive: Floats) -> Ints:
    return positive.view(np.int64) >> 32


def choose(pair: Array, cost: Ints, n_regions: int) -> Ints:
    """Per region, the least of its edges' costs, above the region beyond that edge."""
    choices, (a, b) = np.full(n_regions, NO_CHOICE), ends_of(pair)
    np.minimum.at(choices, a, cost << 32 | b)
    np.minimum.at(choices, b, cost << 32 | a)
    return choices


def partners_in(choices: Ints) -> Ints:
    return np.where(choices < NO_CHOICE, choices & 0xFFFFFFFF, np.arange(len(choices)))
