"""Noise as users state it: standard deviations, or percentages of each mode's largest value."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jaxmodal._errors import InputError, as_numbers

DEFAULT_NOISE = "2%"


class Noise(NamedTuple):
    """Sizes, of which some may be shares of a mode's largest value."""

    size: Float[np.ndarray, "*stated"]
    is_share: Bool[np.ndarray, "*stated"]

    def deviations(self, peaks: Float[np.ndarray, "*batch modes"]) -> Float[np.ndarray, "..."]:
        """The standard deviations for modes with these largest values, which broadcast."""
        if not self.is_share.any():
            return self.size
        return self.size * (self.is_share * peaks + ~self.is_share)


def parse_noise(noise: object) -> Noise:
    """Numbers, a percentage such as "2%", or a list that mixes the two."""
    is_list = isinstance(noise, list | tuple)
    parts = noise if isinstance(noise, list | tuple) else [noise]
    is_share = np.array([isinstance(x, str) and x.strip().endswith("%") for x in parts], dtype=bool)
    bare = [str(x).strip()[:-1] if share else x for x, share in zip(parts, is_share, strict=True)]
    size = as_numbers("noise", bare if is_list else bare[0], allow_nan=True)
    if (size < 0).any():
        raise InputError(
            f"noise is negative ({np.nanmin(size):g}); expected a standard deviation or a "
            "percentage of 0 or more"
        )
    is_share = is_share.reshape(size.shape) if is_share.any() else np.zeros((), dtype=bool)
    return Noise(size / np.where(is_share, 100, 1), is_share)


def peaks_of(
    shapes: Inexact[np.ndarray, "*batch rows modes"],
) -> Float[np.ndarray, "*batch 1 modes"]:
    """Each mode's largest value, ignoring what was not measured. In NumPy or JAX."""
    xp = shapes.__array_namespace__()
    return xp.nan_to_num(xp.abs(shapes)).max(axis=-2, keepdims=True)


def noise_share(
    shapes: Float[np.ndarray, "batch sensors modes"],
    noise: Float[np.ndarray, "batch sensors modes"],
) -> Float[np.ndarray, "batch"]:
    """The mean noise, as a share of each mode's largest value."""
    peaks, measured = peaks_of(shapes), ~np.isnan(shapes)
    shares = np.where(measured, noise, 0) / np.where(peaks > 0, peaks, 1)
    return shares.reshape(len(shapes), -1).sum(axis=1) / np.maximum(measured.sum(axis=(1, 2)), 1)
