"""A fit says when its working mesh cost the model some texture, on scans by a Fourier transform."""

import re
import warnings

import numpy as np
import pytest
from fields import continuous, grid_surface

import spdefem as sf

TRUTH = sf.Field.from_scales(sd=0.3, across=5, smooth=True)


def rms_curvature(field):
    values = continuous(field, (150, 150), np.random.default_rng(1), 3, 0.6)
    return np.diff(values, 2, axis=0).std()


def test_a_coarse_mesh_is_warned_of_and_the_advised_one_gives_the_texture():
    rng = np.random.default_rng(0)
    values = continuous(TRUTH, (24, 24), rng, 3, 0.6) + 0.002 * rng.standard_normal((24, 24))
    wall = sf.Wall(grid_surface(24, 24), offset=values.ravel())
    options = {"models": "isotropic-stationary-smooth", "likelihood": "observed"}
    with pytest.warns(sf.SpdefemWarning, match="too coarse") as caught:
        coarse = sf.select(wall, spacing=1, **options)
    (advised,) = re.findall(r"a spacing of ([\d.]+)", str([str(w.message) for w in caught]))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*too coarse")
        fine = sf.select(wall, spacing=float(advised), **options)
    true, before, after = (
        rms_curvature(field)
        for field in (TRUTH, coarse.best.fields["offset"], fine.best.fields["offset"])
    )
    assert before < 0.85 * true
    assert after == pytest.approx(true, rel=0.15)
