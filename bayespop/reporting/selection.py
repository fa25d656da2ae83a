"""Exact quantiles of many long rows without sorting them, which takes up to twenty times longer."""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.kernels import helper, kernel

_BINS = 512


@helper
def _bin(values: Array, bins: Array, counts: Array) -> None:
    """Any range gives the right ranks, as the outer bins are open. That of a sample will do."""
    low, high = np.inf, -np.inf
    for i in range(0, len(values), len(values) // 100 + 1):
        low, high = min(low, values[i]), max(high, values[i])
    scale = (_BINS - 1) / (high - low)
    for i in range(len(values)):
        place = (values[i] - low) * scale
        place = place if place > 0.0 else 0.0
        bins[i] = np.int32(place if place < _BINS - 1.0 else _BINS - 1.0)
    for b in range(_BINS):
        counts[b] = 0
    for i in range(len(values)):
        counts[bins[i]] += 1


@helper
def _sort(values: Array, size: int) -> None:
    """Shell's method. The values are few, and already in the order of their bins."""
    gap = 1 if size < 500 else size // 3
    while gap:
        for i in range(gap, size):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j], j = values[j - gap], j - gap
            values[j] = value
        gap = (gap + 1) // 3


@kernel
def quantiles_of_sums(rows: Array, spans: Array, probabilities: Array) -> Array:
    """NumPy's linear quantiles, by (probability, span), of the sum of rows from first to last.

    A histogram says in which bins the wanted ranks lie, and only those bins are sorted.
    """
    n, result = rows.shape[1], np.empty((len(probabilities), len(spans)))
    values, bins, kept = np.empty(n), np.empty(n, np.uint16), np.empty(n)
    counts, ends = np.empty(_BINS, np.int32), np.empty(_BINS, np.int32)
    places, ranks = np.empty(len(probabilities), np.int64), probabilities * (n - 1)
    summed_from = summed_to = -1
    for span in range(len(spans)):
        first, last = spans[span]
        if first != summed_from or last < summed_to:
            values[:], summed_from, summed_to = 0.0, first, first
        for age in range(summed_to, last + 1):
            for i in range(n):
                values[i] += rows[age, i]
        summed_to = last + 1
        _bin(values, bins, counts)

        ends[:], below, size = -1, 0, 0
        for b in range(_BINS):
            above = below + counts[b]
            for k in range(len(ranks)):
                if below - 1 < ranks[k] < above and above > below:
                    ends[b] = size
                    if below <= ranks[k]:
                        places[k] = size + int(ranks[k]) - below
            below, size = above, size + (counts[b] if ends[b] >= 0 else 0)
        for i in range(n):
            if ends[bins[i]] >= 0:
                kept[ends[bins[i]]] = values[i]
                ends[bins[i]] += 1
        _sort(kept, size)
        for k in range(len(ranks)):
            low, part = kept[places[k]], ranks[k] % 1
            result[k, span] = low + part * (kept[places[k] + 1] - low) if part else low
    return result
