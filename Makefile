PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint reproduce bench samples

# Run the first example of the README.
demo: $(VENV)/run-ready
	$(BIN)/embnorm detect sample_images/sonar.png --I 50

PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# With EMBNORM_TEST_ALL, which .ci/run sets, this runs the slow tests too.
test: $(VENV)/dev-ready
	$(PYTEST) $(if $(EMBNORM_TEST_ALL),,-m "not slow")

test-all: $(VENV)/dev-ready
	$(PYTEST)

lint: $(VENV)/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The paper's two synthetic experiments.
reproduce: $(VENV)/run-ready
	$(BIN)/python -m benchmarks.reproduce

# Time and memory. IMAGE=FILE measures your own image in place of a simulated sweep.
bench: $(VENV)/run-ready
	$(BIN)/python -m benchmarks.speed $(if $(IMAGE),--image "$(IMAGE)")

samples: $(VENV)/run-ready
	$(BIN)/python -m sample_images.simulate

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/run-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/dev-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ $(VENV)/run-ready
