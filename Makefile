PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs wheel weights benchmarks

demo: .venv/.plain  ## Run ecg-waves on the synthetic sample
	$(BIN)/mobiwave ecg-waves sample_records/synthetic_ecg

test: .venv/.dev  ## Run the tests
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev  ## Build the manual as a site, in build/site. A broken link is an error
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html

wheel: .venv/.dev  ## Build the sdist and the wheel, and try the wheel in a new environment
	$(BIN)/python .ci/check_wheel.py

weights: .venv/.plain  ## Train the networks again, in this order; see docs/method/ecg.md
	$(BIN)/pip install --quiet --editable '.[train]'
	$(BIN)/python -m training delineation
	$(BIN)/python -m training episodes
	$(BIN)/python -m training beat_types

benchmarks: benchmarks/.peers/.ready  ## Install the peers; see docs/speed.md for what to run

.venv/.plain: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[plot]'
	touch $@

.venv/.dev: .venv/.plain
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# The AFD toolbox needs an old NumPy, and so an environment of its own.
benchmarks/.peers/.ready: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv benchmarks/.peers
	benchmarks/.peers/bin/pip install --quiet --editable '.[plot]' -r benchmarks/requirements.txt
	$(PYTHON) -m venv benchmarks/.peers/toolbox
	benchmarks/.peers/toolbox/bin/pip install --quiet numpy==1.23.5 scipy==1.11.4 matplotlib==3.7.5 joblib mat73
	benchmarks/.peers/toolbox/bin/pip install --quiet --no-deps toolbox-for-adaptive-fourier-decomposition==2.1.2
	touch $@
