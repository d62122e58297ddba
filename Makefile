PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Two processes, each with whole files, whose tests share studies.
PYTEST := $(BIN)/pytest -n 2 --dist loadfile

.PHONY: install demo docs lint test test-slow test-cluster bench

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/python sweep/run.py --study demo

# The table of training settings, from their declarations.
docs: $(READY)
	$(BIN)/python -m sweep.settings.docs_table docs/settings.md

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: $(READY)
	$(PYTEST) -m 'not slow and not cluster'

# Whole studies, faults, the browser and the wheel.
test-slow: $(READY)
	$(PYTEST) -m 'slow and not cluster'

# The real `ray up` and the real SLURM, each on test hosts of its own.
# Needs root, and the Debian packages that .ci/run lists.
test-cluster: $(READY)
	$(PYTEST) -m cluster tests/cluster

bench: $(READY)
	$(BIN)/python benchmarks/steps.py
	$(BIN)/python benchmarks/study.py
