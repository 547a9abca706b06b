"""The table of the paper's kernel, in half the time that `jnp.exp` takes."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Chebyshev, Polynomial

from jaxmodal._compute.fusion import keep

_LEAST = -1021.0  # below this power of two, the result would not be a normal number
_BIASED = 2.0**52 + 1023  # adding it leaves a whole number's exponent field in the last bits

# (2ˣ - 1) / x between -½ and ½. An odd degree has no node at 0.
_SERIES = Chebyshev.interpolate(lambda x: np.expm1(x * math.log(2)) / x, 9, [-0.5, 0.5])
_TERMS = [1.0, *_SERIES.convert(kind=Polynomial).coef.tolist()]  # of 2ˣ itself

Squares = Float[Array, "pairs lanes"]
PerMode = Float[Array, "modes lanes"]
Table = Float[Array, "modes pairs lanes"]


@jax.custom_jvp
def squared_exponential(squares: Squares, beta: PerMode) -> Table:
    """Eq. 8 without γ, to rounding, at these squared distances."""
    rate = keep(-0.5 / math.log(2) / beta**2)
    return keep(_power_of_two(squares * rate[:, None]))


@squared_exponential.defjvp
def _by_beta(at: tuple[Squares, PerMode], moves: tuple[Squares, PerMode]) -> tuple[Table, Table]:
    """The distances never move. The slope is cheaper to form where it is used than to store."""
    squares, beta = at
    table = squared_exponential(squares, beta)
    return table, table * squares * keep(moves[1] / beta**3)[:, None]


def _power_of_two(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """For x up to 0: a whole power, put straight into the exponent's bits, times a series."""
    whole = jnp.rint(x)
    left, series = x - whole, _TERMS[10]
    for power in (8, 6, 4, 2, 0):  # two terms a step, which halves the chain of waiting
        series = series * left**2 + (_TERMS[power] + _TERMS[power + 1] * left)
    exponent = jnp.maximum(whole, _LEAST) + _BIASED  # clipped here, the series need not wait for it
    return series * (exponent.view(jnp.int64) << 52).view(jnp.float64)
