PYTHON ?= python3
BIN := .venv/bin
# Tests start many processes, and each would compile the same sources again.
unexport PYTHONDONTWRITEBYTECODE

# A quick selection that calls every dependency, the extras included.
LOWEST_TESTS := tests/cli tests/io tests/results tests/structures \
	tests/compute/test_solvers.py::test_finds_bounded_minima \
	tests/methods/test_baselines.py \
	tests/study/test_without_flock.py tests/study/test_sweeps.py \
	tests/study/test_faults.py::test_a_dead_worker_is_replaced \
	tests/study/test_faults.py::test_a_worker_that_dies_halfway_through_its_answer_is_noticed \
	tests/study/test_faults.py::test_a_dask_cluster

# Whole programs, as users run them: the releases' own, the docs' and the examples.
SCRIPT_TESTS := tests/release tests/analysis/test_gradient_check.py tests/test_docs.py \
	tests/test_examples.py tests/test_paper_scripts.py
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-scripts test-lowest test-pyoma2 lint paper bench clean

demo: .venv/has-core
	$(BIN)/jaxmodal demo

test: .venv/has-test
	$(PYTEST) $(addprefix --ignore=,$(SCRIPT_TESTS))

test-scripts: .venv/has-test
	$(PYTEST) $(SCRIPT_TESTS)

test-lowest: .venv/lowest/ready
	.venv/lowest/bin/pytest $(LOWEST_TESTS)

test-pyoma2: .venv/pyoma2/ready
	.venv/pyoma2/bin/python -c "import pyoma2"
	.venv/pyoma2/bin/pytest tests/structures/test_pyoma2.py

lint: .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/has-core
	for name in figures table sweeps starts; do \
		$(BIN)/python -m experiments.paper_$$name || exit 1; \
	done
	$(BIN)/jaxmodal check-gradients --plot results/paper/gradient-check.png

bench: .venv/has-bench
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.cores
	$(BIN)/python -m benchmarks.research
	$(BIN)/python -m benchmarks.beam
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks.response
	$(BIN)/python -m benchmarks.structures
	$(BIN)/python -m benchmarks.large_model
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.study_scale

clean:
	rm -rf .venv .jax_cache jaxmodal-demo results

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

.venv/has-uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	touch $@

# Environments of their own, made anew whenever the dependencies change.
.venv/lowest/ready: INSTALL := --resolution lowest-direct
.venv/pyoma2/ready: INSTALL := "pyoma-2>=1.4.3"
.venv/lowest/ready .venv/pyoma2/ready: pyproject.toml .venv/has-uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(@D)
	$(BIN)/uv pip install --python $(@D) $(INSTALL) --editable ".[test]"
	touch $@
