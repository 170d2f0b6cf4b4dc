"""The tasks that find the label of a row from its values alone, wherever in a DataFrame it turns up.

A fingerprint has 128 bits, so that among four billion different rows two share one with a chance of about 1 in 10**20.
The first half decides which *shelf* holds it, so that no task needs them all.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array
from ._hardware import Hardware, resident, task, unpack
from ._outcome import Outcome
from ._tables import pick, run_starts

_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))  # those of SplitMix64
_SHIFT = np.uint64(32)
_BLOCK = 2**18  # rows at a time, which keeps the temporaries in cache
_CHANGED = (
    "the DataFrame has a row that these labels were not computed for, so they cannot be joined to it. If its values "
    "change from one computation to the next, persist() it before the fit. To label any table's rows, use "
    "table.assign(cluster=model.predict(table[columns]))"
)


class Entries(NamedTuple):
    first: Array
    second: Array
    value: Array  # on a shelf, a label; in a question, the position of the row


class Found(NamedTuple):
    row: Array
    label: Array


def fingerprints_of(rows: Array) -> tuple[Array, Array]:
    first, second = (np.zeros_like(rows, np.uint64, shape=len(rows)) for _ in range(2))
    for start in range(0, len(rows), _BLOCK):
        left, right = first[start : start + _BLOCK], second[start : start + _BLOCK]
        for column in rows[start : start + _BLOCK].view(np.uint64).T:
            left ^= column
            _stir(left, right)
            _stir(right, left)
    return first, second


def _stir(source: Array, target: Array) -> None:
    """A step of a Feistel network: it can be undone, so it loses nothing."""
    mixed = source + _MULTIPLIERS[0]
    for multiplier in _MULTIPLIERS:
        mixed ^= mixed >> _SHIFT
        mixed *= multiplier
    mixed ^= mixed >> _SHIFT
    target ^= mixed


def stored_entries(column: int, outcome: Outcome) -> Outcome:
    results, origin = outcome.state
    return Outcome(Entries._make([*origin.fingerprints, results[column]]))


@task
def wanted_entries(reading: Any, frame: Any) -> Outcome:
    backend, rows = reading.rows_of(frame)
    return Outcome(Entries(*fingerprints_of(rows), backend.xp.arange(len(rows), dtype=np.int32)))


def for_shelf(shelf: int, n_shelves: int, outcome: Outcome) -> Outcome:
    entries = outcome.state
    return outcome if n_shelves == 1 else Outcome(pick(entries, entries.first % np.uint64(n_shelves) == shelf))


@task
def fill_shelf(hardware: Hardware, *parts: Outcome) -> Outcome:
    entries = unpack(hardware.beside(parts[0].state.first), (part.state for part in parts))
    entries = pick(entries, np.argsort(entries.first))
    return Outcome(pick(entries, run_starts(entries.first, entries.second)))


@task
def search_shelf(hardware: Hardware, shelf: Outcome, question: Outcome) -> Outcome:
    backend = hardware.beside(shelf.state.first)
    stored, wanted = resident(backend, (shelf.state, question.state))
    wanted = pick(wanted, np.argsort(wanted.first))  # searches in order find the shelf in cache
    at, unsure = np.searchsorted(stored.first, wanted.first), backend.xp.arange(len(wanted.first))
    while len(unsure):
        if (at[unsure] == len(stored.first)).any() or (stored.first[at[unsure]] != wanted.first[unsure]).any():
            raise ValueError(_CHANGED)
        unsure = unsure[stored.second[at[unsure]] != wanted.second[unsure]]
        at[unsure] += 1
    return Outcome(Found(wanted.value, stored.value[at]))


def in_order(hardware: Hardware, *parts: Outcome) -> Array:
    found = unpack(hardware.beside(parts[0].state.row), (part.state for part in parts))
    labels = np.empty_like(found.label)
    labels[found.row] = found.label
    return labels
