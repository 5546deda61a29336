"""The paper's candidates, fitted to noisy windows with holes that a Fourier transform simulated."""

from dataclasses import replace

import numpy as np
import pytest
from fields import BANDED, NOISES, as_scanned, continuous, grid_surface, scans, window
from scipy import fft

import spdefem as sf
from spdefem.geometry.gaps import fill_filtered_gaps, lowpass
from spdefem.inference.paper.sd_constraint import modulation_gain

WHITE = sf.Field(tau=4.4, eta=0.05, h=(4, 0.25))
BY_HEIGHT = sf.Modulation(tau=[[0.25, 0], [0, -0.15], [0, 0], [0, 0]])


def assert_recovered(selection, truth):
    found = selection.best.fields["offset"]
    assert found.sd == pytest.approx(truth.sd, rel=0.1)
    assert found.band_wavelength == pytest.approx(truth.band_wavelength, rel=0.03)
    assert found.noise.theta == pytest.approx(truth.noise.theta, rel=0.03)
    assert found.h == pytest.approx(truth.h, rel=0.1)
    assert found.scanner_sd == pytest.approx(0.05, rel=0.1)
    assert selection.ranking[0].converged


@pytest.mark.parametrize("cutoff", [None, 4.0])
def test_a_banded_field_is_recovered_and_wins(cutoff):
    selection = sf.select(scans(BANDED, 110, 2, cutoff=cutoff, refinement=3), models="stationary")
    assert selection.ranking[0].name == "anisotropic-stationary-oscillatory"
    assert_recovered(selection, BANDED)


def test_a_modulation_wins_under_the_spectral_likelihood_and_loglik_sees_it():
    walls = scans(replace(WHITE, modulation=BY_HEIGHT), 100, 1, refinement=3, holes=0)
    modulated, plain = (
        sf.select(walls, models=f"anisotropic-{kind}-white", likelihood="spectral").ranking[0]
        for kind in ("nonstationary", "stationary")
    )
    assert modulated.aic < plain.aic
    heights = np.arange(100.0)
    found = modulated.model.fields["offset"].modulation.factors(heights)[0]
    assert np.corrcoef(found, BY_HEIGHT.factors(heights)[0])[0, 1] > 0.9
    assert sf.loglik(modulated.model, walls, likelihood="spectral") > plain.loglik


@pytest.mark.slow
def test_a_modulated_field_is_recovered_and_beats_its_stationary_candidate():
    # With four scans, the F test can take the weak second harmonic for scatter.
    walls = scans(replace(BANDED, modulation=BY_HEIGHT), 200, 8, refinement=3, cutoff=4.0)
    modulated, plain = (
        sf.select(walls, models=f"anisotropic-{kind}-oscillatory")
        for kind in ("nonstationary", "stationary")
    )
    assert modulated.ranking[0].aic < plain.ranking[0].aic - 100
    assert_recovered(modulated, BANDED)
    heights = np.arange(100.0)
    found = modulated.best.fields["offset"].modulation.factors(heights)[0]
    assert found == pytest.approx(BY_HEIGHT.factors(heights)[0], abs=0.12)


def test_the_parameters_mean_the_same_at_any_spacing():
    rng = np.random.default_rng(0)
    values = as_scanned(continuous(WHITE, (240, 240), rng), rng, noise=0.02, holes=0)
    for step in (1, 2, 4):
        coarse = values[::step, ::step]
        wall = sf.Wall(grid_surface(*coarse.shape, (step, step)), offset=coarse.ravel())
        found = sf.select(wall, models="anisotropic-stationary-white").estimates["offset"]
        for key, true in {"tau": WHITE.tau, "eta": WHITE.eta, "h1": WHITE.h[0]}.items():
            assert abs(found[key].value - true) < 2.5 * found[key].error < 0.6 * true


@pytest.mark.slow
def test_modulation_does_not_win_on_stationary_beads_that_no_candidate_describes():
    clouds = [sf.simulate_panel(width=100, height=100, seed=seed) for seed in range(2)]
    walls = [sf.prepare(cloud.points, shape="panel") for cloud in clouds]
    walls = [sf.Wall(wall.surface, offset=wall.offset) for wall in walls]
    plain, modulated = (
        sf.select(walls, models=f"anisotropic-{kind}-oscillatory").ranking[0]
        for kind in ("stationary", "nonstationary")
    )
    assert plain.aic < modulated.aic


def test_scattered_points_and_their_grid_give_one_model():
    truth = sf.Field(tau=4.4, eta=0.05)
    (wall,) = scans(truth, 60, 1, refinement=3)
    shaken = wall.surface.points + np.random.default_rng(0).normal(0, 0.02, (3600, 3)) * [1, 0, 1]
    scattered = sf.Wall(sf.Surface(shaken, wall.surface.cells), offset=wall.offset)
    grid, loose = (sf.select(w, models="isotropic-stationary-white") for w in (wall, scattered))
    for key, found in loose.estimates["offset"].items():
        assert abs(found.value - grid.estimates["offset"][key].value) < 1.5 * found.error
    assert loose.best.fields["offset"].tau == pytest.approx(truth.tau, rel=0.1)
    found = sf.loglik(loose.best, scattered, likelihood=loose.likelihood)
    assert found == pytest.approx(loose.ranking[0].loglik)


def test_millimetres_and_metres_give_the_same_model():
    (wall,) = scans(BANDED, 60, 1)
    name = "anisotropic-stationary-oscillatory"
    in_mm, in_m = (sf.select(w, models=name) for w in (wall, wall.in_unit("m")))
    assert sf.loglik(in_mm.best, wall.in_unit("m")) == pytest.approx(sf.loglik(in_mm.best, wall))
    # The optimiser stops within sqrt(2 x 0.002) standard errors of the maximum.
    for key, estimate in in_mm.estimates["offset"].items():
        assert abs(in_m.estimates["offset"][key].value - estimate.value) < 0.06 * estimate.error


def test_a_model_without_scanner_noise_is_likeliest_on_its_own_sample_between_the_nodes():
    field = sf.Field(tau=3, eta=0.01)
    surface = sf.cylinder(diameter=60, length=60, spacing=4, cells="quad8")
    (part,) = sf.sample(sf.Model({"offset": field}), surface)
    low, true, high = (
        sf.loglik(sf.Model({"offset": replace(field, tau=tau)}), part) for tau in (1.5, 3, 6)
    )
    assert true > max(low, high)


def thickness_scans(transform, refinement=1):
    rng, field = np.random.default_rng(0), sf.Field(tau=1, eta=0.1).with_sd(1.0)
    values = [
        transform(window(field, 90, rng, refinement)) + 0.02 * rng.normal(size=(90, 90))
        for _ in range(2)
    ]
    return [sf.Wall(grid_surface(90, 90), thickness=own.ravel()) for own in values]


def test_samples_have_the_percentiles_of_a_log_normal_thickness():
    walls = thickness_scans(lambda field: 3.5 * np.exp(0.2 * field))
    model = sf.fit(walls, "isotropic-stationary-white")
    drawn = [part.thickness for part in sf.sample(model, walls[0].surface, n=20)]
    measured = np.percentile([wall.thickness for wall in walls], [1, 50, 99])
    assert np.percentile(drawn, [1, 50, 99]) == pytest.approx(measured, rel=0.03)


def test_a_gaussian_thickness_gets_no_transform():
    model = sf.fit(thickness_scans(lambda field: 3.5 + 0.4 * field), "isotropic-stationary-white")
    assert model.fields["thickness"].marginal is None


def test_a_shape_scan_and_a_thickness_map_make_one_model():
    (shape,), (thickness, _) = (
        scans(WHITE, 70, 1, refinement=3),
        thickness_scans(lambda field: 2 + 0.1 * field, 3),
    )
    model = sf.fit([shape, thickness], "anisotropic-stationary-white")
    assert model.mean_thickness == pytest.approx(2, abs=0.03)
    assert model.fields["offset"].h == pytest.approx((4, 0.25), rel=0.15)
    assert model.fields["thickness"].h == pytest.approx((1, 1), rel=0.15)


@pytest.mark.filterwarnings("ignore:the model gives")
def test_a_field_that_no_candidate_describes_is_constrained_to_the_measured_sd():
    rng, smooth = np.random.default_rng(0), sf.Field(tau=1, eta=0.4, noise=sf.Noise("smooth", 0.4))
    values = window(smooth.with_sd(0.3), 100, rng) + 0.002 * rng.normal(size=(100, 100))
    wall = sf.Wall(grid_surface(100, 100), offset=values.ravel())
    constrained, free = (
        sf.select(wall, models="isotropic-stationary-white", hold_sd=hold) for hold in (True, False)
    )

    def sampled_sd(selection):
        return (
            np.mean([p.offset.var() for p in sf.sample(selection.best, wall.surface, n=60)]) ** 0.5
        )

    assert sampled_sd(constrained) == pytest.approx(values.std(), rel=0.1)
    assert sampled_sd(free) != pytest.approx(values.std(), rel=0.25)
    assert "constrained to the scans' sd" in constrained.ranking[0].notes[0]
    found = sf.loglik(constrained.best, wall, likelihood=constrained.likelihood)
    assert found == pytest.approx(constrained.ranking[0].loglik, abs=0.01)


@pytest.mark.parametrize("noise", NOISES.values())
def test_the_gain_of_a_modulation_is_that_of_samples(noise):
    field = sf.Field(tau=1, eta=0.05, h=(4, 0.25), noise=noise)
    modulation = replace(BY_HEIGHT, eta=[[0.5, 0], [0, 0.3], [0, 0], [0, 0]])
    plain, modulated = (
        np.mean(
            [p.offset**2 for p in sf.sample(sf.Model({"offset": f}), grid_surface(99, 200), n=12)]
        )
        for f in (field, replace(field, modulation=modulation))
    )
    assert modulation_gain(field, modulation) == pytest.approx(modulated / plain, rel=0.1)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("spdefem.inference.optimiser.MOST_STEPS", 1)
    with pytest.warns(sf.SpdefemWarning) as caught:
        selection = sf.select(scans(WHITE, 30, 1), models="anisotropic-stationary-white")
    assert not selection.ranking[0].converged
    assert "did not converge" in str(caught[0].message)
    assert "did not converge" in str(selection)


def test_filling_the_holes_of_a_filtered_scan_keeps_its_spectrum():
    rng = np.random.default_rng(0)
    noisy = window(BANDED, 120, rng) + 0.05 * rng.standard_normal((120, 120))
    whole = lowpass(noisy, (1, 1), 4)
    # Of 120 cosines, those up to the 60th have a wavelength of 4 mm or more.
    filled = fill_filtered_gaps(as_scanned(whole, rng, noise=0), (61, 61))
    # Just past the field's own waves, where any leak from them shows.
    found, true = (np.mean(fft.dctn(v)[:40, 20:35] ** 2) for v in (filled, whole))
    assert found == pytest.approx(true, rel=0.12)
