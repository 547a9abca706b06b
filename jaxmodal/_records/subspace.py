"""The poles in records, by subspace identification with canonical variates.

The ground is a measured input, and the covariances are summed over spectral lines. Keeping only the
lowest lines is then an ideal decimation, so each mode is seen at several rates, and giving the
lines random weights is a bootstrap. A pole counts if it stays put under both, and as the model's
order changes. docs/records.md says why no library does this for us.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

_STEP = 1.8  # from one band's top frequency to the next
_FEWEST_LINES = 40
_TAPER = 0.8  # of a band's top: higher lines fade, and poles among them are left to the next band
_KNEE = 0.15  # of a band's top: higher lines are integrated, so that slow modes get their share
_COMPONENTS, _ROWS, _LAGS = 8, 72, 20  # the most channels, rows and lags in the past
_HIGHEST_ORDER = 48
_RESAMPLES, _GROUPS = 12, 32
_RIDGE = 1e-7

Spectra = Complex[np.ndarray, "lines channels"]


class Pole(NamedTuple):
    """A mode as one band sees it. The shape has unit norm, and noises are the bootstrap's.

    Attributes:
        frequency_noise: Of the logarithm.
        complexity: The norm of what the best real shape leaves imaginary.
        power: The mode's part in the records' sum of squares, up to a common factor.
    """

    frequency: float
    damping: float
    shape: Float[np.ndarray, "channels"]
    frequency_noise: float
    damping_noise: float
    noise: Float[np.ndarray, "channels"]
    complexity: float
    power: float


class _Fit(NamedTuple):
    roots: Complex[np.ndarray, "poles"]  # in shares of the band's top frequency
    shapes: Complex[np.ndarray, "channels poles"]
    power: Float[np.ndarray, "poles"]


def find_poles(response: Spectra, ground: Spectra, duration: float) -> list[Pole]:
    """The poles that hold still, by rising frequency. Spectra are those of `rfft`."""
    energy = np.cumsum((np.abs(response) ** 2).sum(axis=1))
    active = 2 * int(np.searchsorted(energy, 0.995 * energy[-1]))
    lines, bands = min(len(response) - 1, max(active, 4 * _FEWEST_LINES)), []
    with threadpool_limits(1):  # the matrices are too small to share
        while lines >= _FEWEST_LINES:
            bands.append(_band_poles(response[:lines], ground[:lines], lines / duration))
            lines = int(lines / _STEP)
    return _confirmed(bands)


def mac(a: Float[np.ndarray, "n"], b: Float[np.ndarray, "n"]) -> float:
    return float((a @ b) ** 2 / max((a @ a) * (b @ b), np.finfo(float).tiny))


def _confirmed(bands: list[list[Pole]]) -> list[Pole]:
    """Each pole that two bands saw, or that one saw very sharply."""
    sightings = [(band, pole) for band, poles in enumerate(bands) for pole in poles]
    groups: list[tuple[Pole, dict[int, Pole]]] = []
    for band, pole in sorted(sightings, key=lambda x: _blur(x[1]) / x[1].damping ** 0.5):
        for best, seen in groups:
            apart, alike = abs(np.log(pole.frequency / best.frequency)), mac(pole.shape, best.shape)
            is_other_band = band not in seen and apart < 0.02 and alike > 0.5
            if is_other_band or (apart < 0.1 and alike > 0.9):
                seen.setdefault(band, pole)
                break
        else:
            groups.append((pole, {band: pole}))
    kept = [
        _pooled(best, list(seen.values()))
        for best, seen in groups
        if len(seen) > 1 or best.damping_noise < 0.1 * best.damping
    ]
    kept = [pole for pole in kept if not any(_is_shadow(pole, other) for other in kept)]
    return sorted(kept, key=lambda pole: pole.frequency)


def _is_shadow(pole: Pole, other: Pole) -> bool:
    """Whether a broad, unsteady pole only mends the flank of a sharp one."""
    is_near = abs(np.log(pole.frequency / other.frequency)) < 1.5 * pole.damping
    return is_near and pole.damping > 1.35 * other.damping and _blur(pole) > 2 * _blur(other)


def _blur(pole: Pole) -> float:
    return np.hypot(pole.frequency_noise, pole.damping_noise) + np.finfo(float).eps


def _pooled(best: Pole, sightings: list[Pole]) -> Pole:
    """A weighted mean. The bands share their data, so its noise stays that of the sharpest."""
    rows = [[x.frequency, x.damping, *x.shape * np.sign(x.shape @ best.shape)] for x in sightings]
    mean = np.average(rows, axis=0, weights=[_blur(x) ** -2 for x in sightings])
    power = float(np.median([x.power for x in sightings]))
    return best._replace(frequency=mean[0], damping=mean[1], shape=mean[2:], power=power)


def _band_poles(response: Spectra, ground: Spectra, top: float) -> list[Pole]:
    """The poles of one band that most resamples find again, with the medians of those."""
    band = _Band(response, ground)
    weights = np.random.default_rng(0).exponential(size=(_RESAMPLES, _GROUPS))
    whole = band.fit(np.ones(_GROUPS), spare=2)
    resamples = [band.fit(x / x.mean(), spare=2 * (i % 3)) for i, x in enumerate(weights, 1)]
    poles = []
    for root, shape, power in zip(whole.roots, whole.shapes.T, whole.power, strict=True):
        complexity = float(np.linalg.norm(shape.imag))
        if not (3 / len(response) < abs(root) < _TAPER and complexity < 0.35):
            continue
        again = [x for fit in resamples if (x := _nearest(fit, root, shape))]
        if len(again) < 0.75 * _RESAMPLES:
            continue
        roots, shapes = (np.array(x) for x in zip(*again, strict=True))
        samples = np.column_stack([np.log(np.abs(roots)), -roots.real / np.abs(roots), shapes])
        middle = np.median(samples, axis=0)
        noise = np.sqrt(np.mean((samples - middle) ** 2, axis=0))
        if 0.003 < middle[1] < 0.2 and noise[0] < 0.04 and noise[1] < middle[1]:
            hertz, power = top * np.exp(middle[0]), power / _emphasis(abs(root)) ** 2
            poles.append(
                Pole(hertz, middle[1], middle[2:], noise[0], noise[1], noise[2:], complexity, power)
            )
    return poles


def _nearest(
    fit: _Fit, root: complex, shape: Complex[np.ndarray, "channels"]
) -> tuple[complex, Float[np.ndarray, "channels"]] | None:
    """The same pole in another fit, with its real shape scaled to this one."""
    distance = np.abs(fit.roots / root - 1) + 0.2 * (1 - np.abs(shape.conj() @ fit.shapes) ** 2)
    if distance.min(initial=np.inf) > 0.06:
        return None
    real = fit.shapes[:, distance.argmin()].real
    return fit.roots[distance.argmin()], real * (real @ shape.real) / (real @ real)


class _Band:
    """The covariances of the lowest lines, in interleaved groups, and models fitted to them."""

    def __init__(self, response: Spectra, ground: Spectra) -> None:
        self.lines = lines = len(response)
        share = np.arange(lines)[:, None] / lines
        response, ground = response * _emphasis(share), ground * _emphasis(share)
        outputs = _principal(response, _COMPONENTS)
        # A constant spectrum stands for the state in which the record starts and ends.
        inputs = np.hstack([_principal(ground, 3), np.ones_like(share)]) if ground.size else ground
        signals = np.hstack([inputs, outputs])
        (_, driven), (_, self.outputs), (_, width) = inputs.shape, outputs.shape, signals.shape
        lags = max(2, min(_ROWS // self.outputs, _LAGS, 2 * lines // (3 * (width + driven))))

        shifts, everything = np.arange(1 - 2 * lags, 2 * lags), np.hstack([signals, response])
        self.covariances = np.empty((_GROUPS, len(shifts), everything.shape[1], width))
        for group, covariance in enumerate(self.covariances):
            part = np.s_[group::_GROUPS]
            products = everything[part, :, None] * signals[part, None].conj()
            turns = np.exp(1j * np.pi * share[part] * shifts)
            covariance[:] = np.tensordot(turns, products, (0, 0)).real / lines

        # Rows of the block Hankel matrix: future inputs, the past, and future outputs.
        rows = np.arange(2 * lags * width).reshape(-1, width)
        blocks = [rows[lags:, :driven].ravel(), rows[:lags].ravel(), rows[lags:, driven:].ravel()]
        self.past = slice(len(blocks[0]), len(blocks[0]) + len(blocks[1]))
        lag, signal = np.divmod(np.concatenate(blocks), width)
        self.gram = lag[:, None] - lag + 2 * lags - 1, signal[:, None], signal
        self.present = (
            3 * lags - 1 - lag[: self.past.stop],
            slice(width, None),
            signal[: self.past.stop],
        )
        self.order: int | None = None

    def fit(self, weights: Float[np.ndarray, "groups"], spare: int) -> _Fit:
        """A model with `spare` states beyond those that stand out of the noise in the first fit."""
        covariances, past = np.tensordot(weights, self.covariances, 1), self.past
        gram = covariances[self.gram]
        root = np.linalg.cholesky(gram + _RIDGE * np.eye(len(gram)))
        future = root[past.stop :, past.start :]  # less what future inputs explain
        scale = np.linalg.cholesky(future @ future.T)
        correlation = solve_triangular(scale, root[past.stop :, past], lower=True)
        squares, variates = (x[..., ::-1] for x in np.linalg.eigh(correlation @ correlation.T))
        if self.order is None:
            # Canonical correlations of pure noise end here, by Wachter's law.
            q, p = np.minimum(np.array(correlation.shape) / (1.8 * self.lines - past.start), 1)
            edge = np.sqrt(p * (1 - q)) + np.sqrt(q * (1 - p))
            self.order = min(int(np.sum(squares > edge**2)), _HIGHEST_ORDER)
        order = min(self.order + spare, len(scale) - self.outputs, int(np.sum(squares > _RIDGE)))
        squares, variates = squares[:order], variates[:, :order]

        observability = scale @ variates
        step = np.linalg.lstsq(observability[: -self.outputs], observability[self.outputs :])[0]
        values, vectors = np.linalg.eig(step)
        known = root[: past.stop, : past.stop]
        channels = solve_triangular(known, covariances[self.present], lower=True)[past]
        upper = values.imag > 0
        shapes = channels.T @ correlation.T @ (variates / squares) @ vectors[:, upper]
        sizes = np.linalg.norm(shapes, axis=0)
        power = self.lines * sizes**2 * (np.abs(np.linalg.inv(vectors)[upper]) ** 2 @ squares)
        shapes = shapes * np.exp(-0.5j * np.angle((shapes**2).sum(axis=0))) / sizes
        return _Fit(np.log(values[upper]) / np.pi, shapes, power)


def _emphasis(share: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """The gain at these shares of a band's top frequency."""
    fading = np.clip((share - _TAPER) / (1 - _TAPER), 0, 1)
    return np.cos(0.95 * np.pi / 2 * fading) / np.hypot(1, share / _KNEE)


def _principal(spectra: Spectra, count: int) -> Spectra:
    """The strongest real combinations of the channels, the first with a mean square of 1."""
    squares, directions = np.linalg.eigh((spectra.conj().T @ spectra).real / len(spectra))
    return spectra @ directions[:, ::-1][:, :count] / (np.sqrt(squares[-1]) or 1)
