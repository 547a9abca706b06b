"""Phrases that warnings share."""

from collections.abc import Iterable
from math import ceil, floor, isnan, log10

_MOST_LISTED = 4


def listed(items: Iterable[str]) -> str:
    """Such as "a, b and c", or "a, b, c, d and 7 more"."""
    words = list(items)
    if len(words) > _MOST_LISTED + 1:
        words[_MOST_LISTED:] = [f"{len(words) - _MOST_LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def rounded_up(value: float) -> str:
    """Two digits, and no less than the value, so that a suggested noise is enough."""
    step = 10.0 ** (floor(log10(value)) - 1)
    return f"{ceil(value / step - 1e-9) * step:g}"


def significant(value: float) -> str:
    """Two digits, with no exponent for everyday sizes."""
    return f"{float(f'{value:.2g}'):g}"


def as_chance(probability: float) -> str:
    """No model is sure enough to say 0% or 100%."""
    if isnan(probability):
        return "unknown"
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.01 else "over 99%"
