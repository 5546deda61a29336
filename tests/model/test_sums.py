"""Sums of components, the form, the random amplitudes, and format 2 of the model file."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import k1

import spdefem as sf
from spdefem.model.amplitude import LocalAmplitude, PartAmplitude
from spdefem.model.form import Form

WAVES = sf.Field.from_scales(sd=0.4, across=200, along=300)
TEXTURE = sf.Field.from_scales(sd=0.3, across=10, along=5)
WHOLE = replace(
    WAVES + TEXTURE,
    form=Form([0, 0.3, 0.1], height=300, radius=150),
    local_amplitude=LocalAmplitude(0.5, 100, 200),
    part_amplitude=PartAmplitude(0.3, 0.1, (0.2, 0.05)),
)


def matern(distance, length):
    return 8**0.5 * distance / length * k1(8**0.5 * distance / length)


def test_a_sum_has_the_scales_of_its_closed_form():
    total = WAVES + TEXTURE
    assert total.sd == pytest.approx(0.5)
    assert (total.tau, total.eta, total.h) == (WAVES.tau, WAVES.eta, WAVES.h)
    across, along = total.correlation_lengths
    # The components' shares of the variance are 0.4^2 and 0.3^2 of 0.5^2.
    for lag, long, short in ((across, 200, 10), (along, 300, 5)):
        found = 0.64 * matern(lag, long) + 0.36 * matern(lag, short)
        assert found == pytest.approx(matern(1, 1), abs=1e-3)
    assert total.correlation(4, 0) == pytest.approx(
        0.64 * matern(4, 200) + 0.36 * matern(4, 10), abs=1e-3
    )
    assert [term.sd for term in total.with_sd(1).components] == pytest.approx([0.8, 0.6])


def test_the_random_amplitudes_keep_the_mean_square():
    rng = np.random.default_rng(0)
    local = WHOLE.local_amplitude.factor(rng.standard_normal(200_000))
    parts = np.array([PartAmplitude(0.3).draw(rng, 1) for _ in range(20_000)])
    assert [np.mean(local**2), np.mean(parts**2)] == pytest.approx([1, 1], rel=0.02)
    assert np.log(parts).std() == pytest.approx(0.3, rel=0.02)


@given(st.sampled_from(["um", "m", "in"]))
def test_another_unit_scales_every_length(unit):
    model = sf.Model({"offset": WHOLE}, 2.0)
    other = model.in_unit(unit)
    scale, field = other.mean_thickness / 2, other.fields["offset"]
    found = field.sd, field.others[0].sd, field.form.depth, field.form.radius
    assert np.array(found) / scale == pytest.approx([0.5, 0.3, 0.3, 150])
    assert field.amplitude_field.correlation_lengths == pytest.approx((100 * scale, 200 * scale))


def test_only_a_model_that_needs_it_is_written_as_format_2(tmp_path):
    assert sf.Model({"offset": WAVES}).to_dict()["format"] == 1
    model = sf.Model({"offset": WHOLE})
    model.save(tmp_path / "model.json")
    assert model.to_dict()["format"] == 2
    assert sf.load_model(tmp_path / "model.json") == model


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 2', '"format": 1', 'needs "format": 2'),
        ('"others": [{"tau"', '"others": [{"tua"', "component 2.*unknown key 'tua'"),
        ('"others": [{', '"others": [{"scanner_sd": 1, ', "component 2.*unknown key"),
        ('"sigma": 0.5', '"sigma": -0.5', "sigma must lie between"),
        ('"sigma"', '"sd"', "local_amplitude has the unknown key 'sd'"),
        ("[0.2, 0.05]", "[0.2]", "1 values, for 2 components"),
        ("[0.0, 0.3, 0.1]", "[0.3]", "at least two"),
        ("[0.0, 0.3, 0.1]", '[0, "0.3"]', "finite number"),
        ('"height": 300.0,', "", "form has no 'height'"),
    ],
)
def test_an_impossible_entry_is_refused_with_its_cause(tmp_path, old, new, words):
    text = json.dumps(sf.Model({"offset": WHOLE}).to_dict())
    assert text.count(old) == 1
    (tmp_path / "model.json").write_text(text.replace(old, new))
    with pytest.raises(sf.InputError, match=words):
        sf.load_model(tmp_path / "model.json")


def test_what_belongs_to_a_whole_field_is_not_lost_in_a_sum():
    with pytest.raises(sf.InputError, match="belongs to a whole field"):
        WHOLE + TEXTURE
    modulated = replace(TEXTURE, modulation=sf.Modulation())
    assert (WAVES + modulated).components == (modulated, WAVES)
    with pytest.raises(sf.InputError, match="only the leading one"):
        modulated + modulated
