PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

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
	$(BIN)/pytest -m 'not slow and not cluster'

# Whole studies, faults, the browser and the wheel.
test-slow: $(READY)
	$(BIN)/pytest -m 'slow and not cluster'

# The real `ray up` and the real SLURM, each on test hosts of its own. Both spend much of their time
# waiting, so they run side by side. Needs root, and the Debian packages that .ci/run lists.
test-cluster: $(READY)
	$(BIN)/pytest -m cluster -n 2 --dist loadfile tests/cluster

bench: $(READY)
	$(BIN)/python benchmarks/steps.py
	$(BIN)/python benchmarks/study.py
