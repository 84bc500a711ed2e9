# Each target makes its own environment, .venv-<target>, which git ignores.
PYTHON ?= python3
WORKERS ?= 3

EXTRAS_test := [all,test]
EXTRAS_lint := [all,lint]
EXTRAS_bench := [all,test,bench]

.PHONY: help demo test lint bench plots clean
.PRECIOUS: .venv-%/installed

help:
	@echo "make demo    watch reservoird sample generated traffic (needs Python 3.11+)"
	@echo "make test    run every test (also needs Docker, or Java 17+ and Maven); ARGS go to pytest"
	@echo "make lint    check style, types and layers"
	@echo "make bench   measure speed and memory against their targets; ARGS='--help' lists the options"
	@echo "make plots   redraw docs/plots from runs of the samplers"
	@echo "make clean   remove the environments, the caches and the demo's output"

demo: .venv-demo/installed
	@.venv-demo/bin/reservoird demo $(ARGS)

test: .venv-test/installed
	.venv-test/bin/pytest -n $(WORKERS) --dist worksteal $(ARGS)

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy --strict
	.venv-lint/bin/lint-imports

bench: .venv-bench/installed
	.venv-bench/bin/python -m tests.benchmarks $(ARGS)

plots: .venv-bench/installed
	.venv-bench/bin/python -m tests.plots

clean:
	rm -rf .venv-* .*_cache .hypothesis reservoird-demo

.venv-%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS_$*)'
	@touch $@
