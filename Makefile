PYTHON ?= python3
# The matrices are small, so BLAS threads only get in each other's way.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: demo test lint bench study clean

demo: .venv-demo/ready
	.venv-demo/bin/python examples/sphere.py
	.venv-demo/bin/python examples/torus.py

test: .venv-test/ready
	$(ONE_THREAD) GEOMSTATS_BACKEND=numpy .venv-test/bin/pytest -q -n auto --maxprocesses 4
	$(ONE_THREAD) GEOMSTATS_BACKEND=autograd .venv-test/bin/pytest -q -n auto --maxprocesses 4 tests/test_spaces.py

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check manicurves tests examples
	.venv-test/bin/mypy

bench: .venv-bench/ready
	$(ONE_THREAD) .venv-bench/bin/python -m tests.benchmarks

study: .venv-demo/ready
	$(ONE_THREAD) .venv-demo/bin/python -m tests.studies.spaces
	$(ONE_THREAD) .venv-demo/bin/python -m tests.studies.search
	$(ONE_THREAD) .venv-demo/bin/python -m tests.studies.coverage
	$(ONE_THREAD) .venv-demo/bin/python -m tests.studies.limits

clean:
	rm -rf .venv-* pictures

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
