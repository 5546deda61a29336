"""The power spectrum of profiles with holes."""

import numpy as np
from scipy import fft

from spdefem.metrology.statistics.height_map import Profiles
from spdefem.support.arrays import Array

BANDS = 32
SHORT_GAP = 2  # Points. Bridging more than this loses the power that the gap held.


def power_spectrum(profiles: Profiles) -> tuple[Array, Array]:
    """Frequencies above zero, and the one-sided density whose integral over them is Rq squared.

    Gaps are bridged by straight lines, and open profiles are tapered by a Hann window.
    """
    count = profiles.values.shape[1]
    bridged, counted = _bridged(profiles.values)
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    window = np.ones(count) if profiles.periodic else taper
    centred = bridged - np.nanmean(profiles.values, axis=1, keepdims=True)
    power = (np.abs(fft.rfft(centred * window)) ** 2).sum(axis=0)
    power[1 : (count + 1) // 2] *= 2
    density = power * profiles.step / (counted @ window**2).sum()
    return fft.rfftfreq(count, profiles.step)[1:], density[1:]


def in_bands(frequencies: Array, density: Array) -> tuple[Array, Array]:
    """The spectrum averaged over bands that are about evenly spaced on a logarithmic axis."""
    edges = np.unique(np.rint(np.geomspace(1, len(frequencies) + 1, BANDS + 1)).astype(int)) - 1
    centres, means = (np.add.reduceat(row, edges[:-1]) for row in (frequencies, density))
    return centres / np.diff(edges), means / np.diff(edges)


def _bridged(values: Array) -> tuple[Array, Array]:
    """The rows with their gaps bridged, and where they still hold the surface's power."""
    measured = ~np.isnan(values)
    if measured.all():
        return values, measured
    count = values.shape[1]
    index = np.arange(count)
    left = np.maximum.accumulate(np.where(measured, index, -1), axis=1)
    right = np.minimum.accumulate(np.where(measured, index, count)[:, ::-1], axis=1)[:, ::-1]
    counted = right - left <= SHORT_GAP + 1
    rows, gaps = np.nonzero(~measured)
    left, right = left[rows, gaps], right[rows, gaps]
    left, right = np.where(left < 0, right, left), np.where(right == count, left, right)
    share = (gaps - left) / np.maximum(right - left, 1)
    bridged = values.copy()
    bridged[rows, gaps] = values[rows, left] + share * (values[rows, right] - values[rows, left])
    return bridged, counted
