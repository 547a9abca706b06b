"""Every method's GPU branch, run on the CPU and lowered for CUDA. No GPU is needed."""

import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from jaxmodal._analysis import device
from jaxmodal._cli.app import app
from jaxmodal._compute.lanes import compiled, compiler_options
from jaxmodal._methods.registry import METHODS, resolve_method

pytestmark = pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")


@pytest.fixture
def gpu(monkeypatch):
    """The CPU poses as a GPU. Gives each program's CUDA text, by its name and its rows."""
    lowered = {}

    def exporting(function, target, *static, **options):
        program = compiled(function, target, *static, **options)

        def lower_then_run(*args):
            assert compiler_options(target) == {}
            assert not any(getattr(x, "tuned", None) or getattr(x, "table", None) for x in args)
            results = program(*args)
            key = function.__name__, len(jax.tree.leaves(results)[0])
            if key not in lowered:
                lowered[key] = jax.export.export(program, platforms=["cuda"])(*args).mlir_module()
            return results

        return program if target == "cpu" else lower_then_run

    for name in METHODS:
        resolve_method(name)  # imports it
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    for name, module in list(sys.modules.items()):
        if name.startswith("jaxmodal._") and vars(module).get("compiled") is compiled:
            monkeypatch.setattr(module, "compiled", exporting)
    # A setting of its own keeps these traces apart from those that were made for the CPU.
    with jax.default_matmul_precision("highest"):
        yield lowered


def check_device(*arguments):
    return CliRunner().invoke(app, ["check-device", "--draws", "3", *arguments])


@pytest.mark.parametrize("method", device.METHODS)
def test_the_gpu_branch_gives_the_cpus_shapes(method, gpu):
    ran = check_device("--method", method)
    assert (ran.exit_code, ran.stdout.split()[-2:]) == (0, ["100.0%", "ok"]), ran.output
    text = "".join(gpu.values())
    assert "cusolver" in text and "xf64>" in text and "lapack" not in text
    assert not any(name == "_in_turn" for name, _ in gpu)


@pytest.mark.parametrize("solver", ["jaxopt", "optax"])
def test_other_solvers_lower_for_cuda(solver, paper, gpu):
    paper.expand(paper.draws(3)[..., :1], method="sogp", solver=solver, max_evaluations=1)
    assert "cusolver" in gpu["solve", 4] and "lapack" not in gpu["solve", 4]


def test_padding_is_at_most_twice_the_batch(paper, gpu):
    def repeat(structure, sensors, shapes, noise):
        return jnp.resize(shapes, (54, 1))

    shapes = paper.draws(300)[..., :1]
    paper.expand(shapes, max_evaluations=1)
    assert_allclose(paper.expand(shapes, method=repeat).mean[:, :5], shapes)
    assert gpu.keys() == {(x, 512) for x in ("observe", "solve", "predict", "_side_by_side")}


def test_beam_fits_a_batch_side_by_side_in_any_order(paper, gpu):
    """With frequencies, which run every step."""
    shapes, options = paper.draws(4), {"method": "beam", "frequencies": np.arange(1, 10, 2)}
    backward = paper.expand(shapes[::-1], **options)
    batch = paper.expand(shapes, **options)
    assert ("_side_by_side", 4) in gpu
    assert_allclose([batch.mean[::-1], batch.std[::-1]], [backward.mean, backward.std], atol=1e-10)


def test_a_device_that_computes_wrongly_fails(paper, monkeypatch):
    right = paper.expand(paper.draws(3), method="sogp")
    results = iter([right, right, right, replace(right, std=right.std * 1.01)])
    monkeypatch.setattr(device, "expand", lambda *_: next(results))
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    ran = check_device("--method", "sogp")
    assert (ran.exit_code, ran.stdout.split()[-1]) == (1, "FAILED")


def test_without_an_accelerator_nothing_is_called_checked():
    ran = check_device("--method", "sogp")
    assert ran.exit_code == 0 and "no accelerator" in ran.stderr and "not checked" in ran.stdout
