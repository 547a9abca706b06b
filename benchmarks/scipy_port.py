"""CONS-SOGP as one would write it without JAX: the paper's gradients in NumPy, and SLSQP.

It is meant to be a fair peer. The modes are vectorised, each evaluation inverts once and serves
both value and gradient, and SLSQP keeps its default tolerance. It shares no code with jaxmodal,
so the tests use it as an independent reference too. Fixed base and lumped mass only.
"""

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

Vector = Float[np.ndarray, "n"]
Matrix = Float[np.ndarray, "rows columns"]

START = np.log([1.0, 0.1])
BOUNDS = np.log([(0.1, 10.0), (0.02, 1.5)])


class Port:
    """One realisation. `heights` and `mass` include the base."""

    def __init__(
        self, heights: Vector, mass: Vector, sensors: Vector, shapes: Matrix, noise: float
    ) -> None:
        length = heights[-1] - heights[0]
        stations = (heights - heights[0]) / length
        points = np.append(0.0, (sensors - heights[0]) / length)
        self.among_points = (points[:, None] - points) ** 2
        self.to_stations = (stations[:, None] - points) ** 2
        self.mass = np.append(0.0, mass[1:])
        self.scale = shapes.std(axis=0, ddof=1)
        self.y = np.pad(shapes / self.scale, ((1, 0), (0, 0))).T[:, :, None]
        self.variance = np.full(self.y.shape, 1e-12)
        self.variance[:, 1:, 0] = (noise / self.scale[:, None]) ** 2
        self.noise_matrix = self.variance * np.eye(len(points))

    def value_and_gradient(self, log_theta: Vector, penalty: float) -> tuple[float, Vector]:
        """Eq. 14 and its gradient."""
        beta, c, k = self._kernels(log_theta)
        a = c + self.noise_matrix
        inverse = np.linalg.inv(a)
        alpha = inverse @ self.y
        log_det = np.linalg.slogdet(a)[1].sum()
        nlml = (np.vdot(self.y, alpha) + log_det + self.y.size * np.log(2 * np.pi)) / 2
        c_by_beta = c * self.among_points / beta**2
        w = inverse - alpha * alpha.mT
        gradient = np.column_stack([(w * c).sum((1, 2)), (w * c_by_beta).sum((1, 2)) / 2])

        mean = (k @ alpha)[:, :, 0]
        norm = np.sqrt(mean**2 @ self.mass)[:, None]
        phi = mean / norm
        weighed = phi * self.mass
        error = weighed @ phi.T - np.eye(len(phi))
        by_phi = 4 * penalty * error @ weighed
        by_mean = (by_phi - weighed * (by_phi * phi).sum(1, keepdims=True)) / norm
        alpha_by_theta = inverse @ np.concatenate(
            [2 * self.variance * alpha, -c_by_beta @ alpha], 2
        )
        mean_by_theta = k @ alpha_by_theta
        mean_by_theta[:, :, 1:] += (k * self.to_stations) @ alpha / beta**2
        gradient += (by_mean[:, None] @ mean_by_theta)[:, 0]
        return nlml + penalty * np.vdot(error, error), gradient.ravel()

    def posterior(self, log_theta: Vector) -> tuple[Matrix, Matrix]:
        """Eqs. 6 and 7."""
        _, c, k = self._kernels(log_theta)
        weights = np.linalg.solve(c + self.noise_matrix, k.mT).mT
        variance = c[:, :1, 0] - (weights * k).sum(2)
        mean = (weights @ self.y)[:, :, 0]
        return mean.T * self.scale, np.sqrt(variance.clip(0)).T * self.scale

    def fit(self, penalty: float) -> tuple[Matrix, Matrix, float]:
        """The mean, the standard deviation and the objective at the solution."""
        modes = len(self.y)
        found = minimize(
            self.value_and_gradient,
            np.tile(START, modes),
            args=(penalty,),
            jac=True,
            method="SLSQP",
            bounds=np.tile(BOUNDS, (modes, 1)),
            options={"maxiter": 500},
        )
        return *self.posterior(found.x), found.fun

    def _kernels(self, log_theta: Vector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gamma, beta = np.exp(log_theta).reshape(-1, 2).T[:, :, None, None]
        rate = -0.5 / beta**2
        c, k = (gamma**2 * np.exp(rate * d) for d in (self.among_points, self.to_stations))
        return beta, c, k
