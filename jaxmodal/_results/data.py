"""A result as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import check_fits
from jaxmodal._results import metrics
from jaxmodal._results.building import Motion, diagonal_std, energy_shares, motion_at, reading_std
from jaxmodal._status import Status
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.sensors import Sensors

if TYPE_CHECKING:  # they import JAX and SciPy, which reading a table does not need
    from jaxmodal._physics.posterior import Posterior
    from jaxmodal._structures.model import Model

# The fields that gain a leading axis in a batch.
PER_REALIZATION = (
    *("mean", "std", "hyperparameters", "objective", "penalty", "evaluations", "beam_weight"),
    *("status", "shapes", "noise", "frequencies", "covariance", "drift_covariance", "sensor_gains"),
    *("model_modes", "model_mac", "model_frequencies"),
)
KEPT_POSTERIOR = ("posterior", "_drift_std", "_root")  # so do these, which no table or report lists


class JointPosterior(Protocol):
    """A posterior over all stations and modes at once, given a batch of measurements.

    That of a line also has `drift_std(shapes, noise, frequencies)`, and that of a model has
    `reading_std(sensors, shapes, noise, frequencies)`.
    """

    def draws(
        self,
        shapes: Float[np.ndarray, "realizations sensors modes"],
        noise: Float[np.ndarray, "realizations sensors modes"],
        count: int,
        seed: int,
        frequencies: Float[np.ndarray, "realizations modes"] | None = None,
    ) -> Float[np.ndarray, "realizations count freedoms modes"]: ...


# For one realisation of a result: so many draws of (freedoms, modes), less the mean.
Sampler = Callable[[Any, int, np.random.Generator], np.ndarray]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ExpansionData:
    """Mode shapes at every station. Fields that the method does not have are None.

    After a batch, the fields from `mean` to `model_frequencies` have a leading axis of
    realisations, and `result[i]` is one of them. A realisation that was not fitted holds NaN.

    Attributes:
        mean, std: The expanded shapes and their standard deviation, in the units of `shapes`.
            Of a building, (stations, 3, modes): the ux, uy and rz of the plan's origin.
        hyperparameters: γ, β and any others of each mode's kernel, on the paper's scales.
        objective: Eq. 14 at the solution; for "sogp", the sum of Eq. 10.
        penalty: The λ that was used.
        evaluations: How often the solver evaluated the objective.
        beam_weight: For "beam" and any `Physics`, the probability that it explains each mode.
        status: A `Status`, whose text says why a fit did not converge and what to try.
        shapes, noise, sensors: The measurements as used: real, and off the supports. On a line
            they ascend, and a building's `Channels` keep their order.
        frequencies: The measured ones in Hz, if any were given. NaN means unknown.
        covariance, drift_covariance: Of a building, among those three at each station or storey.
        sensor_gains: For one realisation of "beam": 1, or the factor by which a sensor seems off.
        model_modes: For "model", the model's mode that each resembles, counted from 1.
        model_mac, model_frequencies: Its MAC with the readings, and its frequency in Hz.
        settings: The options that the method used, as plain values.
        warnings: What deserves a second look.
        posterior: For "beam" and any `Physics`, the `Posterior`, with the noise that the fit used.
    """

    mean: Float[np.ndarray, "*shapes"]
    std: Float[np.ndarray, "*shapes"] | None
    hyperparameters: Float[np.ndarray, "*batch modes hyperparameters"] | None
    objective: float | Float[np.ndarray, "batch"] | None
    penalty: float | Float[np.ndarray, "batch"] | None
    evaluations: int | Int[np.ndarray, "batch"] | None
    beam_weight: Float[np.ndarray, "*batch modes"] | None
    status: Status | Shaped[np.ndarray, "batch"]
    shapes: Float[np.ndarray, "*batch sensors modes"]
    noise: Float[np.ndarray, "*batch sensors modes"]
    frequencies: Float[np.ndarray, "*batch modes"] | None = None
    covariance: Float[np.ndarray, "*batch stations 3 3 modes"] | None = None
    drift_covariance: Float[np.ndarray, "*batch stations-1 3 3 modes"] | None = None
    sensor_gains: Float[np.ndarray, "*batch sensors"] | None = None
    model_modes: Int[np.ndarray, "*batch modes"] | None = None
    model_mac: Float[np.ndarray, "*batch modes"] | None = None
    model_frequencies: Float[np.ndarray, "*batch modes"] | None = None
    sensors: Any
    structure: "Structure | Building | Model"
    mode_numbers: Int[np.ndarray, "modes"]
    method: str
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    posterior: "Posterior | None" = None
    _drift_std: Float[np.ndarray, "*batch stations-1 modes"] | None = None
    _root: Float[np.ndarray, "*batch freedoms rank modes"] | None = None
    _joint: JointPosterior | None = None
    _sampler: Sampler | None = None

    @property
    def is_batch(self) -> bool:
        """Whether the fields have a leading axis of realisations."""
        return np.ndim(self.status) == 1

    @property
    def heights(self) -> Float[np.ndarray, "stations"]:
        """The height of each row of `mean` and `std`."""
        if not hasattr(self.structure, "heights"):
            raise AttributeError("a Model has no heights or drifts; its dofs label the rows")
        return self.structure.heights

    @property
    def hyperparameter_names(self) -> list[str]:
        """What the last axis of `hyperparameters` holds."""
        return self.settings.get("hyperparameters", ["gamma", "beta"])

    @property
    def converged(self) -> bool | Bool[np.ndarray, "batch"]:
        """Whether the fit ended well. If not, `status` says why."""
        return self.status == Status.CONVERGED

    @cached_property
    def orthogonality(self) -> Float[np.ndarray, "*batch modes modes"]:
        """ΦᵀMΦ of the mass-normalised means: the identity if they are orthogonal."""
        return metrics.mass_cosines(self._flat(self.mean), self.structure.mass_matrix)

    @property
    def orthogonality_error(self) -> float | Float[np.ndarray, "batch"]:
        """Eq. 15 for the means."""
        return np.sum((self.orthogonality - np.eye(len(self.mode_numbers))) ** 2, axis=(-2, -1))

    @property
    def drift(self) -> Float[np.ndarray, "*batch stations-1 modes"]:
        """The change of `mean` across each storey, per unit of height."""
        by_station = self.mean.reshape(*np.shape(self.status), len(self.heights), -1)
        drift = metrics.drift(by_station, self.heights)
        return drift.reshape(*drift.shape[:-1], *self.mean.shape[drift.ndim - 1 :])

    @cached_property
    def drift_std(self) -> Float[np.ndarray, "*batch stations-1 modes"] | None:
        """The standard deviation of `drift`, for physics, "ortho-gp", a root or a building."""
        if self._drift_std is not None:
            return self._drift_std
        if self.drift_covariance is not None:
            return diagonal_std(self.drift_covariance)
        joint: Any = self._joint if hasattr(self, "heights") else None
        return joint and joint.drift_std(**self._as_batch()).reshape(self.drift.shape)

    @property
    def shares(self) -> Float[np.ndarray, "*batch 3 modes"] | None:
        """Of a building, the parts of each mode's kinetic energy in x, in y and in twist."""
        is_building = isinstance(self.structure, Building)
        return energy_shares(self.structure, self.mean) if is_building else None  # type: ignore[arg-type]

    def at(self, x: float = 0.0, y: float = 0.0, angle: float = 0.0) -> Motion:
        """A building's `mean`, `std`, `drift` and `drift_std` on one vertical line.

        `angle` is the direction, in degrees counter-clockwise from +x.
        """
        if not isinstance(self.structure, Building):
            raise InputError("at() is for the result of a Building; any other has only its mean")
        return motion_at(
            (x, y, angle), self.mean, self.covariance, self.drift, self.drift_covariance
        )

    def read(self, sensors: Sensors) -> tuple[np.ndarray, np.ndarray | None]:
        """The mean and std of what sensors read, on a structure that resolves them."""
        mean = sensors.read(self._flat(self.mean))
        if hasattr(self._joint, "reading_std") and sensors.weights.shape[1] > 1:
            return mean, self._joint.reading_std(sensors, **self._as_batch()).reshape(mean.shape)  # type: ignore[union-attr]
        if self.covariance is None:
            return mean, None if self.std is None else abs(sensors).read(self._flat(self.std))
        return mean, reading_std(sensors, self.covariance)

    def draws(self, count: int, seed: int = 0) -> Float[np.ndarray, "*batch count stations modes"]:
        """Joint draws of all the shapes from the posterior, for any method that has one."""
        if self._joint is None and self.posterior is None and self._sampler is None:
            raise InputError(
                "joint draws need method='beam' or a Physics, or 'model' for a Model; or else a "
                "result straight from expand, of a Gaussian process or a method that returns a root"
            )
        check_count("count", count)
        check_count("seed", seed, least=0)
        check_fits(int(count) * self.mean.size, f"{count:,} draws", "take fewer at a time")
        if self.posterior is not None:
            return self.posterior._shapes(count, seed)
        if self._sampler is None:
            draws = self._joint.draws(**self._as_batch(), count=count, seed=seed)  # type: ignore[union-attr]
        else:
            random = np.random.default_rng(seed)
            each = [self[k] for k in range(len(self.mean))] if self.is_batch else [self]
            draws = np.array([x._flat(x.mean) + self._sampler(x, count, random) for x in each])
        return draws.reshape(*np.shape(self.status), count, *self.structure.fixed.shape, -1)

    def mac(
        self, truth: "ArrayLike | ExpansionData"
    ) -> Float[np.ndarray, "*batch modes true_modes"]:
        """The MAC of every mode with every one of `truth`, which is laid out as `mean` is."""
        return metrics.mac(
            self.mean,
            truth.mean if isinstance(truth, ExpansionData) else truth,
            structure=self.structure,
        )

    def __getitem__(self, index: int | slice | np.ndarray) -> Self:
        if not self.is_batch:
            raise TypeError("this result is a single realisation, not a batch")
        picked: dict[str, Any] = {}
        for name in (*PER_REALIZATION, *KEPT_POSTERIOR):
            if (values := getattr(self, name)) is not None:
                value = values[index]
                picked[name] = value.item() if isinstance(value, np.generic) else value
        return replace(self, **picked)

    def _as_batch(self) -> dict[str, np.ndarray]:
        """The measurements that there are, with an axis of realisations."""
        given = {"shapes": self.shapes, "noise": self.noise, "frequencies": self.frequencies}
        return {name: x if self.is_batch else x[None] for name, x in given.items() if x is not None}

    def _flat(self, shapes: np.ndarray) -> Float[np.ndarray, "*batch freedoms modes"]:
        return shapes.reshape(*np.shape(self.status), -1, shapes.shape[-1])
