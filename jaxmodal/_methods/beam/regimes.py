"""How closely a structure may follow a reference beam, and the odds of each case."""

from typing import NamedTuple

from jaxtyping import Float

from jaxmodal._methods.beam.arrays import Array, library

SCALE_STD = 2.0  # of a mode's unknown factor, in units of `Observation.scale`
# A model-free mode is all discrepancy. These are the sizes that it may have, and their chances.
FREE_SIZES = (0.5, 1.0, 2.0, 5.0, 20.0)
FREE_CHANCES = (0.15, 0.5, 0.28, 0.06, 0.01)


class Regime(NamedTuple):
    """One case.

    Attributes:
        smooth, local, features: How far log stiffness strays; see `pattern_variances`.
        discrepancy: The size of what mechanics miss, relative to the mode.
        reordered, model_free: The chance that a mode has another number, or is no beam mode.
        detuning: The size of what mechanics miss in log frequency.
    """

    probability: float
    smooth: float
    local: float
    features: float
    discrepancy: float
    reordered: float = 0.002
    model_free: float = 0.002
    detuning: float = 0.0

    def stiffness(self, patterns: Float[Array, "3 rank"]) -> Float[Array, "rank"]:
        """The standard deviation of each pattern of log stiffness."""
        smooth, local, features = patterns
        variances = self.smooth**2 * smooth + self.local**2 * local + self.features**2 * features
        return library(patterns).sqrt(variances)


CLOSE = Regime(0.28, smooth=0.15, local=0.00, features=0.3, discrepancy=0.01)
_SMOOTHLY_DIFFERENT = Regime(0.34, smooth=0.40, local=0.04, features=0.5, discrepancy=0.035)
_UNEVEN_STOREYS = Regime(0.23, smooth=0.30, local=0.08, features=0.5, discrepancy=0.06)
_ROUGH = Regime(0.08, 0.50, 0.08, 0.5, discrepancy=0.15, reordered=0.01, model_free=0.05)
_REORDERED = Regime(0.03, 0.30, 0.03, 0.4, discrepancy=0.03, reordered=0.5, model_free=0.05)
_FOREIGN = Regime(0.04, 0.50, 0.08, 0.5, discrepancy=0.30, reordered=0.05, model_free=0.7)

REGIMES = (CLOSE, _SMOOTHLY_DIFFERENT, _UNEVEN_STOREYS, _ROUGH, _REORDERED, _FOREIGN)
# Frequencies would pull a member further than first-order theory holds. So with them, members stray
# less and the choice among them does the work.
REGIMES_WITH_FREQUENCIES = (
    CLOSE._replace(probability=0.60, smooth=0.035, local=0.005, detuning=0.005),
    _SMOOTHLY_DIFFERENT._replace(probability=0.19, smooth=0.15, detuning=0.008),
    _UNEVEN_STOREYS._replace(probability=0.06, smooth=0.15, local=0.06, detuning=0.01),
    _ROUGH._replace(detuning=0.05),
    _REORDERED._replace(detuning=0.03),
    _FOREIGN._replace(detuning=0.1),
)
