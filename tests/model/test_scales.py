"""What a field's parameters mean, against closed forms and quadrature."""

import numpy as np
import pytest
from fields import BANDED, MODULATION, NOISES
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import j0, kv

import spdefem as sf
from spdefem.model.candidates import CANDIDATES, candidates_named
from spdefem.model.marginal import Marginal
from spdefem.model.modulation import Spread


def sizes(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@given(sizes(1e-3, 1e3), sizes(1e-8, 1e6), sizes(0.01, 100), sizes(0.01, 100))
def test_white_noise_gives_the_matern_field_of_order_1(tau, eta, h1, h2):
    field = sf.Field(tau=tau, eta=eta, h=(h1, h2))
    assert field.sd**-2 == pytest.approx(4 * np.pi * eta * tau**2 * (h1 * h2) ** 0.5, rel=1e-5)
    assert field.correlation_lengths == pytest.approx(np.sqrt(8 / eta * np.array([h1, h2])), 1e-3)
    r = np.array([0.1, 1, 3])
    lags = 0.6 * r * (h1 / eta) ** 0.5, 0.8 * r * (h2 / eta) ** 0.5
    assert field.correlation(*lags) == pytest.approx(r * kv(1, r), abs=1e-4)


@given(sizes(1e-6, 1e4))
def test_smooth_noise_of_the_same_eta_gives_the_matern_field_of_order_3(eta):
    field = sf.Field(tau=2, eta=eta, noise=sf.Noise("smooth", eta))
    assert field.sd**-2 == pytest.approx(12 * np.pi * eta**3 * 4, rel=1e-5)
    r = np.array([0.3, 2, 6])
    assert field.correlation(r / eta**0.5, 0) == pytest.approx(r**3 * kv(3, r) / 8, abs=1e-5)


@pytest.mark.parametrize("theta", [0, 0.3, 0.8, 0.99, 0.9995])
def test_oscillatory_noise_agrees_with_adaptive_quadrature(theta):
    field = sf.Field(tau=1, eta=0.05, noise=sf.Noise("oscillatory", 0.25, theta))

    def covariance(r):
        def ring(k):
            noise = 0.25**2 + 2 * 0.25 * np.cos(np.pi * theta) * k**2 + k**4
            return k * j0(k * r) / (0.05 + k**2) ** 2 / noise / (2 * np.pi)

        return quad(ring, 0, 30, points=[0.45, 0.5, 0.55, 2], limit=500)[0]

    assert field.sd**2 == pytest.approx(covariance(0), rel=1e-3)
    expected = [covariance(r) / covariance(0) for r in (2, 7, 13)]
    assert field.correlation(0, [2, 7, 13]) == pytest.approx(expected, abs=1e-3)


def test_the_band_wavelength_is_at_the_peak_of_the_noise():
    k = np.linspace(0.01, 3, 30_000)
    peak = k[np.argmin(np.abs(0.25 * np.exp(0.8j * np.pi) + 0.25 * k**2))]
    assert BANDED.band_wavelength == pytest.approx(2 * np.pi / peak, rel=1e-3)
    assert sf.Field(tau=1, eta=1, noise=sf.Noise("oscillatory", 1, 0.4)).band_wavelength is None


@given(sizes(1e-4, 10), sizes(0.01, 1e3), sizes(0.1, 10), st.sampled_from(list(NOISES)))
def test_a_field_has_the_scales_that_it_was_made_from(sd, along, ratio, kind):
    wavelength = 1.5 * along if kind == "oscillatory" else None
    scales = {"sd": sd, "across": ratio * along, "along": along, "band_wavelength": wavelength}
    field = sf.Field.from_scales(**scales, smooth=kind == "smooth")
    assert field.noise.kind == kind
    found = field.sd, *field.correlation_lengths, field.band_wavelength or 0
    assert found == pytest.approx((sd, ratio * along, along, wavelength or 0), rel=1e-3)


@pytest.mark.parametrize(
    ("scales", "words"),
    [
        ({"sd": 0}, "sd must be positive"),
        ({"along": -1}, "correlation length must be positive"),
        ({"band_wavelength": 5, "theta": 0.2}, "theta between 0.5 and 1"),
        ({"band_wavelength": 500}, "no field has these correlation lengths"),
    ],
)
def test_impossible_scales_are_refused(scales, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Field.from_scales(**{"sd": 1, "across": 10} | scales)


shares = st.floats(0.01, 0.95) | st.floats(-0.95, -0.01)


@given(sizes(0.01, 100), sizes(1e-4, 10), shares, shares)
def test_the_papers_parameters_come_back(tau, eta, coupling, second):
    paper = {"tau11": tau, "tau12": coupling * tau, "eta11": eta, "eta12": eta * second / coupling}
    model = sf.Model.from_coupled(**paper, mean_thickness=3.5, noise=NOISES["smooth"])
    assert model.coupled == pytest.approx(paper, rel=1e-9)


@given(sizes(0.01, 100), sizes(1e-4, 10))
def test_uncoupled_faces_come_back_uncoupled(tau, eta):
    paper = {"tau11": tau, "tau12": 0, "eta11": eta, "eta12": 0}
    model = sf.Model.from_coupled(**paper, mean_thickness=3.5)
    assert model.coupled == pytest.approx(paper)
    assert model.sd("thickness") == pytest.approx(2 * model.sd("offset"))


def test_impossible_couplings():
    paper = {"tau11": 3, "eta11": 0.1, "eta12": 0}
    assert sf.Model({"thickness": BANDED, "offset": sf.Field(tau=1, eta=1)}, 3.5).coupled is None
    for change in ({"tau12": -3}, {"tau12": 1, "eta12": 0.4}):
        with pytest.raises(sf.InputError, match="must be larger"):
            sf.Model.from_coupled(**paper | change, mean_thickness=3.5)


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize(("unit", "mm"), [("m", 1000), ("um", 1e-3), ("in", 25.4)])
def test_another_unit_holds_the_same_physical_model(kind, unit, mm):
    parts = {"modulation": MODULATION, "scanner_sd": 0.05, "marginal": Marginal(3.4, 0.1, 0.2)}
    field = sf.Field(tau=20, eta=0.05, h=(4, 0.25), noise=NOISES[kind], **parts)

    def lengths(model):
        one = model.fields["thickness"]
        given = model.mean_thickness, one.scanner_sd, one.modulation.period
        return np.array([*given, model.sd("thickness"), *one.correlation_lengths])

    model = sf.Model({"thickness": field}, 3.5)
    assert lengths(model.in_unit(unit)) * mm == pytest.approx(lengths(model), rel=1e-6)


def test_a_model_prints_what_an_engineer_reads_and_cannot_be_changed():
    field = sf.Field.from_scales(sd=0.3, across=20, along=5, band_wavelength=7)
    model = sf.Model({"thickness": field}, 3.5)
    for words in ("sd 0.3 mm", "5 mm along the build direction, 20 mm across", "wavelength 7 mm"):
        assert words in str(model)
    with pytest.raises(TypeError):
        model.fields["offset"] = field
    with pytest.raises(AttributeError):
        field.tau = 1


@given(sizes(0.01, 0.5), st.floats(-0.9, 0.9))
def test_the_marginal_is_positive_monotone_and_has_its_inverse_and_slope(scale, skew):
    marginal = Marginal(3.5, scale, skew)
    field = 3.5 * scale * np.linspace(-8, 8, 33)
    thickness = marginal.thickness(field)
    assert thickness[0] > 0 and (np.diff(thickness) > 0).all() and thickness[16] == 3.5
    assert marginal.field(thickness) == pytest.approx(field, abs=1e-9)
    slopes = (marginal.thickness(field + 1e-7) - marginal.thickness(field - 1e-7)) / 2e-7
    assert marginal.log_jacobian(thickness) == pytest.approx(-np.log(slopes).sum(), abs=1e-4)


def test_the_marginal_with_no_skew_is_log_normal():
    # A log-normal's sd is median sqrt(exp(s^2) (exp(s^2) - 1)), and here s is 0.3.
    expected = 3.5 * np.sqrt(np.exp(0.09) * np.expm1(0.09))
    assert Marginal(3.5, 0.2).sd(3.5 * 0.3) == pytest.approx(expected)


def test_drawn_modulations_have_their_spread_at_every_height_and_keep_above_the_floor():
    rng, heights = np.random.default_rng(0), np.linspace(0, 100, 41)
    modulation = sf.Modulation(spread=Spread((0.08, 0, 0.06, 0), (0.5, 0, 0, 0), (0.1, 0.4)))
    tau, eta = np.stack([modulation.draw(rng).factors(heights) for _ in range(1500)], axis=1)
    assert tau.std(axis=0) == pytest.approx(np.hypot(0.08, 0.06), rel=0.08)
    assert 0.4 <= eta.min() < 0.42


def test_each_candidate_follows_those_that_it_contains():
    assert len({candidate.name for candidate in candidates_named("all")}) == 12
    assert len(candidates_named("stationary")) == 6
    for position, candidate in enumerate(CANDIDATES):
        assert candidates_named(candidate.name) == [candidate]
        assert set(candidate.nested) <= set(CANDIDATES[:position])
    with pytest.raises(sf.InputError, match="unknown model"):
        candidates_named("matern")
