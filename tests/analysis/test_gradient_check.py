"""The gradient checks pass on the paper's equations, and fail on planted errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._analysis.gradients import equations
from jaxmodal._analysis.gradients.through_infer import against_refitting
from jaxmodal._cli.app import app

ERRORS = {
    "sign": lambda x: -x,
    "factor": lambda x: 2 * x,
    "transposed": lambda x: x.T,
    "slight": lambda x: x * (1 + 1e-6),
}
PLANTED = [
    ("11", "nlml_by_theta", "sign"),
    ("12", "covariance_by_gamma", "factor"),
    ("13", "covariance_by_beta", "slight"),
    ("16", "penalty_by_mode", "factor"),
    ("17", "penalty_by_shapes", "sign"),
    ("18, 19", "penalty_by_theta", "factor"),
    ("18, 19", "shapes_by_theta", "sign"),
    ("20", "mean_by_gamma", "factor"),
    ("21", "mean_by_beta", "sign"),
    ("22", "cross_covariance_by_log_beta", "factor"),
    ("23", "covariance_by_log_beta", "sign"),
    ("24", "normalization_jacobian", "transposed"),
    ("14", "objective_gradient", "slight"),
    ("building", "cross_covariance_by_log_beta", "sign"),
    ("fit", "optimum_by_inputs", "slight"),
]


def test_every_equation_passes(tmp_path):
    ran = CliRunner().invoke(app, ["check-gradients", "--plot", str(tmp_path / "steps.svg")])
    rows = ran.stdout.splitlines()[1:]
    assert ran.exit_code == 0
    assert {row[:11].removeprefix("Eq.").strip() for row in rows} == {
        *(label for label, _, _ in PLANTED),
        "infer",
    }
    assert all(row.endswith("ok") for row in rows)
    assert all(float(row.split()[-2]) < 1e-9 for row in rows[:-1])
    assert "Central differences" in (tmp_path / "steps.svg").read_text()


@pytest.mark.parametrize(("label", "function", "error"), PLANTED)
def test_a_planted_error_fails_its_row(label, function, error, monkeypatch):
    correct = getattr(jm.closed_form, function)
    monkeypatch.setattr(jm.closed_form, function, lambda *args: ERRORS[error](correct(*args)))
    monkeypatch.setattr(
        equations, "EQUATIONS", [e for e in equations.EQUATIONS if e.label == label]
    )
    ran = CliRunner().invoke(app, ["check-gradients", "--cases", "1"])
    assert ran.exit_code == 1
    assert ran.stdout.splitlines()[1].endswith("FAILED")


def bowl(x, centre):
    return jnp.sum(jnp.cosh(x - centre) - 1)


@pytest.mark.parametrize("x", [[0.3, -2.0], [0.1, 0.1], [0.1 + 1e-14, 0.1], [0.0, 1e-17]])
def test_a_users_gradient_passes_even_where_it_vanishes(x):
    assert jm.check_gradient(bowl, lambda x, centre: np.sinh(x - centre), x, 0.1)


@pytest.mark.parametrize("wrong", [lambda x, c: x - c, lambda x, c: 0 * x, lambda x, c: np.nan * x])
def test_a_users_wrong_gradient_fails(wrong):
    check = jm.check_gradient(bowl, wrong, [0.3, -2.0], 0.1)
    assert not check.passed
    assert repr(check).startswith("FAILED")


def test_an_error_in_a_large_variable_is_not_hidden():
    def stiffness(x):
        return x[0] * x[1] ** 3

    assert jm.check_gradient(stiffness, lambda x: [x[1] ** 3, 3 * x[0] * x[1] ** 2], [2e11, 0.3])
    assert not jm.check_gradient(stiffness, lambda x: [0, 3 * x[0] * x[1] ** 2], [2e11, 0.3])


def test_finite_differences_catch_autodiff_that_is_fooled():
    check = jm.check_gradient(lambda x: x * jax.lax.stop_gradient(x), lambda x: x, 3.0)
    assert check.reverse == 0
    assert not check.passed


def test_a_pytree_is_checked_leaf_by_leaf():
    def energy(x):
        return x["k"] * jnp.sum(x["u"] ** 2)

    def by_hand(x, slip=2):
        return {"k": np.sum(x["u"] ** 2), "u": slip * x["k"] * x["u"]}

    x = {"k": 3.0, "u": [0.5, -1.0]}
    assert jm.check_gradient(energy, by_hand, x).unchecked == ()
    assert jm.check_gradient(energy, by_hand, x)
    assert not jm.check_gradient(energy, lambda x: by_hand(x, slip=1), x)
    with pytest.raises(jm.InputError, match="laid out as x"):
        jm.check_gradient(energy, lambda x: [1.0, 2, 3], x)


def test_an_entry_too_small_to_be_checked_is_named():
    check = jm.check_gradient(lambda x: x[0] + 1e-12 * x[1], lambda x: [1, -1e-12, 0], [1.0, 1, 1])
    assert check.passed and check.unchecked == ("x[1]",)
    assert "too small to be checked: the derivatives by x[1]" in repr(check)


def test_python_branches_and_wrong_shapes():
    assert jm.check_gradient(lambda x: x**2 if x > 0 else -x, lambda x: 2 * x, 3.0)
    with pytest.raises(jm.InputError, match="not NumPy"):
        jm.check_gradient(np.sin, np.cos, 3.0)
    with pytest.raises(jm.InputError, match=r"expected \(2,\)"):
        jm.check_gradient(bowl, lambda x, centre: 1.0, [0.3, -2.0], 0.1)


def test_a_derivative_that_misses_a_path_fails_against_refitting(x64):
    assert against_refitting(lambda x: jnp.exp(x).sum(), 2)
    assert not against_refitting(lambda x: jnp.exp(x).sum() + 0.02 * jax.lax.stop_gradient(x[1]), 2)
