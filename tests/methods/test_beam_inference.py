"""The fast algebra of the beam prior, against dense Gaussian conditioning."""

import warnings
from collections import OrderedDict
from functools import partial

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import jaxmodal as jm
from jaxmodal._methods.beam import arrays, conditioning, frequencies, hypotheses, prior
from jaxmodal._methods.beam.hypotheses import Hypotheses, thin
from jaxmodal._methods.beam.mixture import moments
from jaxmodal._methods.beam.observation import make_layout
from jaxmodal._methods.beam.regimes import SCALE_STD


@pytest.mark.parametrize("sensors", [4, 45], ids=["few sensors", "more sensors than nodes"])
def test_the_mixture_is_dense_conditioning_averaged_by_evidence(sensors, x64, monkeypatch):
    monkeypatch.setattr(prior, "_MOST_MEMBERS", 8)
    structure = jm.Structure([0, 1, 2.5, 3], [3, 2, 1])
    grid, bank = built = prior._build(structure, np.arange(1, 3))
    random = np.random.default_rng(0)
    places = np.linspace(0.1, 1, sensors)
    noise = random.uniform(0.5, 2, (sensors, 2))
    values = 3 * np.sin(np.outer(places, [1.5, 4.5])) + noise * random.normal(size=noise.shape)
    values[1, 0] = np.nan

    count, rank = 4, bank.derivatives.shape[-2]
    is_beam = np.array([[1, 1], [1, 0], [1, 1], [0, 0]], dtype=bool)
    guesses = Hypotheses(
        log_weight=random.normal(size=count),
        member=np.arange(count),
        stiffness=random.uniform(0.1, 0.5, (count, rank)),
        offset=np.array([[0, 0], [0, 0], [0, 2], [0, 0]]),
        is_beam=is_beam,
        amplitude=random.normal(size=(count, 2)) * is_beam,
        discrepancy=random.uniform(0.3, 1, (count, 2)),
        detuning=random.uniform(0.01, 0.1, count),
    )
    monkeypatch.setattr(conditioning, "shortlist", lambda *_: guesses)
    monkeypatch.setattr(conditioning, "thin", lambda weights, _: (np.arange(count), weights))

    bank = jax.device_get(bank)
    mixture = conditioning.condition(bank, make_layout(built, places), values, noise)
    mean, std = moments(mixture, bank.kernel_root)

    shapes, derivatives, *_, candidates, roots = bank
    scale = np.repeat(mixture.seen.scale, len(grid.nodes))
    measured = ~np.isnan(values.T.ravel())
    reader = np.kron(np.eye(2), grid.reader(places))[measured]
    data, errors = values.T.ravel()[measured], np.diag(noise.T.ravel()[measured] ** 2)
    evidence, means, variances = [], [], []
    for guess in map(Hypotheses._make, zip(*guesses, strict=True)):
        index = guess.member, candidates[[0, 1], guess.offset]
        own = block_diag(*(SCALE_STD * guess.is_beam[:, None] * shapes[index])).T
        shared = np.vstack(guess.amplitude[:, None, None] * derivatives[index].mT * guess.stiffness)
        rest = block_diag(*(guess.discrepancy[:, None, None] * roots))
        factor = scale[:, None] * np.hstack([own, shared, rest])
        covariance = factor @ factor.T
        observed = reader @ covariance @ reader.T + errors
        gain = np.linalg.solve(observed, reader @ covariance).T
        evidence.append(multivariate_normal(cov=observed).logpdf(data))
        means.append(gain @ data)
        variances.append(np.diag(covariance - gain @ reader @ covariance))
    weights = softmax(guesses.log_weight + evidence)
    expected = weights @ means
    variance = weights @ (variances + (means - expected) ** 2)

    close = partial(np.testing.assert_allclose, rtol=1e-8, atol=1e-10)
    close(mixture.weight, weights)
    close(mixture.findings.beam_weight, weights @ is_beam)
    constant = measured.sum() * np.log(2 * np.pi) / 2 - 0.5
    close(mixture.findings.log_evidence - constant, logsumexp(guesses.log_weight + evidence))
    close(mean.T.ravel(), expected)
    close(std.T.ravel() ** 2, variance)


@pytest.mark.parametrize("supports", ["fixed-free", "pinned-pinned", "free-free"])
def test_dropping_the_features_that_a_member_lacks_changes_nothing(supports, monkeypatch):
    monkeypatch.setattr(prior, "_MOST_MEMBERS", 32)
    structure = jm.Structure(np.arange(13), supports=supports)
    shapes = np.sin(np.outer([2, 5, 7, 10], [0.2, 0.5]))

    def fit():
        monkeypatch.setattr(prior, "_recent", OrderedDict())
        with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
            result = jm.expand(structure, [2, 5, 7, 10], shapes, 0.05, "beam", frequencies=[1, 3])
        return result, next(iter(prior._recent.values())).bank.patterns.shape[1]

    lean, rank = fit()
    monkeypatch.setattr(prior, "patterns_in_use", lambda _: (np.arange(24), 24))
    full, _ = fit()
    assert rank < 24
    np.testing.assert_allclose([lean.mean, lean.std], [full.mean, full.std], atol=1e-11)


def test_frequencies_are_dense_conditioning_under_each_verdict():
    random = np.random.default_rng(0)
    modes, rank = 4, 3
    columns = random.normal(size=(7, rank + 1))
    factor = np.linalg.cholesky(np.eye(rank + 1) + columns.T @ columns)
    covariance = np.linalg.inv(factor[:-1, :-1] @ factor[:-1, :-1].T)
    mean = covariance @ columns[:, :-1].T @ columns[:, -1]
    misfit, slopes = 0.1 * random.normal(size=modes), 0.1 * random.normal(size=(modes, rank))
    misfit[1] = np.nan

    given = misfit + 7, slopes, 0.02, np.ones(modes, dtype=bool)  # in another unit of time
    ratios = frequencies.make_ratios(*(np.array([x]) for x in given))
    with np.errstate(divide="ignore"):
        (verdicts,) = frequencies.weigh_verdicts(ratios, factor[None])
    (updated,) = frequencies.updated(ratios, factor[None], np.array([4]))

    known = [0, 2, 3]
    values, slopes = misfit[known] - misfit[known].mean(), slopes[known]
    prior = slopes @ covariance @ slopes.T + 10**2
    errors = {0: [0.02] * 3, 1: [0.12] * 3, 4: [0.02, 0.5, 0.02], 6: [0.5] * 3}
    observed = {k: prior + np.diag(0.005**2 + np.square(x)) for k, x in errors.items()}
    evidence = [multivariate_normal(slopes @ mean, x).logpdf(values) for x in observed.values()]
    expected = softmax(evidence + np.log([0.6, 0.4, 0.01, 0.01]))
    np.testing.assert_allclose(softmax(verdicts[list(errors)]), expected, rtol=1e-6)
    assert verdicts[3] == -np.inf  # an unknown frequency cannot be wrong

    gain = np.linalg.solve(observed[4], slopes @ covariance).T
    root = np.linalg.inv(updated[:-1, :-1]).T
    np.testing.assert_allclose(root @ root.T, covariance - gain @ slopes @ covariance, rtol=1e-6)
    np.testing.assert_allclose(
        root @ updated[-1, :-1], mean + gain @ (values - slopes @ mean), rtol=1e-6
    )


def test_thinning_keeps_heavy_items_and_the_total_of_the_light_ones():
    weights = np.append([300.0, 200.0], np.ones(498))
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(500), (400, 1)), axis=1)
    picked, logs = map(np.array, zip(*(thin(np.log(weights[x]), 20) for x in orders), strict=True))
    items = np.take_along_axis(orders, picked, axis=1)
    np.testing.assert_allclose(np.exp(logs[items == 0]), np.full(400, 300))
    light = np.sum(np.exp(logs) * (items > 1), axis=1)
    # The random numbers are fixed, so the estimate keeps their one error of about 1 / √20.
    assert light.mean() == pytest.approx(498, rel=2 / 20**0.5)


def test_numpy_marks_a_failure_with_nan_as_compiled_code_does():
    assert np.isnan(arrays.cholesky(-np.eye(2)[None])).all()
    assert np.isnan(arrays.svd(np.array([[[1, np.inf], [0, np.nan]]]))[1]).all()


@pytest.mark.parametrize("noise", [1e-7, 0.02])
@pytest.mark.parametrize("hertz", [None, [1, 2.9, 4.9, 6.7, 8.6]], ids=["shapes", "frequencies"])
def test_screening_in_float32_loses_no_explanation(paper, noise, hertz, monkeypatch):
    given = paper.structure, paper.sensors, paper.draws(4), noise, "beam"
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        quick = jm.expand(*given, frequencies=hertz)
        monkeypatch.setattr(hypotheses, "_SPARE_FINALISTS", 1000)
        thorough = jm.expand(*given, frequencies=hertz)
    np.testing.assert_allclose(quick.mean, thorough.mean, atol=1e-12)
    np.testing.assert_allclose(quick.std, thorough.std, atol=1e-12)
