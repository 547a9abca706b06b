"""`beam` with measured frequencies. Unexpected warnings are errors."""

import numpy as np
import pytest

import jaxmodal as jm
from experiments.compare_methods import error

close = np.testing.assert_allclose

# A uniform shear building, whose frequencies have a closed form.
TOWER, TRUTH = jm.shear_building(53, 5)
HERTZ = 20 * np.sin((2 * np.arange(1, 6) - 1) * np.pi / (2 * (2 * 53 + 1)))
SENSORS = [10, 20, 30, 40, 53]
DRAWS = TRUTH[SENSORS] + 0.02 * np.random.default_rng(0).standard_normal((30, 5, 5))


def beam(shapes, frequencies, noise=0.02):
    return jm.expand(TOWER, SENSORS, shapes, noise, "beam", frequencies=frequencies)


@pytest.fixture(scope="module")
def plain():
    return beam(DRAWS, None)


@pytest.fixture(scope="module")
def tuned():
    return beam(DRAWS, HERTZ)


def test_frequencies_cut_the_error_and_the_band_holds(plain, tuned):
    assert error(tuned.mean, TRUTH) < error(plain.mean, TRUTH) / 1.5
    assert jm.coverage(tuned.mean, tuned.std, TRUTH).mean() >= 0.9


def test_only_ratios_count_and_unknown_frequencies_are_passed_over(plain, tuned):
    hertz = np.tile(60 * HERTZ, (len(DRAWS), 1))
    hertz[0], hertz[1, 1:], hertz[2, 1:], hertz[3, 2] = np.nan, np.nan, 0, np.nan
    result = beam(DRAWS, hertz)
    assert np.array_equal(result.mean[:3], plain.mean[:3])
    assert np.isfinite(result.std[3]).all()
    assert not np.allclose(result.mean[3], plain.mean[3], atol=1e-4)
    close(result.mean[4:], tuned.mean[4:], atol=1e-8)


def test_a_wrong_frequency_is_outvoted_named_and_cured(plain):
    hertz = HERTZ * [1, 1, 1, 1.6, 1]
    with pytest.warns(jm.ModalWarning, match="30 realisations, the frequency of mode 4") as caught:
        result = beam(DRAWS, hertz)
    assert len(caught) == 1
    hertz[3] = np.nan
    assert error(result.mean, TRUTH) < 1.1 * error(beam(DRAWS, hertz).mean, TRUTH)


def test_periods_are_not_taken_for_frequencies(plain):
    with pytest.warns(jm.ModalWarning, match="30 of 30 realisations, .* not as periods"):
        result = beam(DRAWS, 1 / HERTZ)
    assert error(result.mean, TRUTH) < 1.1 * error(plain.mean, TRUTH)


@pytest.mark.parametrize("noise", [0.02, 0.003], ids=["mostly trusted", "half trusted"])
def test_draws_and_drifts_follow_the_frequencies(noise):
    result = beam(TRUTH[SENSORS] + (DRAWS[0] - TRUTH[SENSORS]) * noise / 0.02, HERTZ, noise)
    # A rare soft storey gives a drift a kurtosis of 200, so its std has an error of 7 / √count.
    draws = result.draws(100_000)
    assert np.abs(draws.mean(axis=0) - result.mean).max() < 0.03 * result.std.max()
    close(draws.std(axis=0), result.std, rtol=0.06)
    close(np.diff(draws, axis=1).std(axis=0), result.drift_std, rtol=0.1)
