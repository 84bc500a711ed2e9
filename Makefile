# Each target makes its own environment, .venv-<target>, which git ignores.
PYTHON ?= $(shell tests/system_packages.sh --python)
WORKERS ?= 3
CHECK_PACKAGES ?= yes

# Only the modules in use get compiled, once. The tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE

EXTRAS_test := [all,test]
EXTRAS_lowest := [all,test]
EXTRAS_lint := [all,lint]
EXTRAS_bench := [all,test,bench]

.PHONY: help demo quick test test-lowest lint compat bench chaos soak margins plots clean
.PRECIOUS: .venv-%/installed

help:
	@echo "make demo    watch reservoird sample generated traffic (needs Python 3.11+)"
	@echo "make quick   run the tests that need no server and nothing but Python; ARGS go to pytest"
	@echo "make test    run every test, after installing what they need on Debian and Ubuntu; ARGS go to pytest"
	@echo "make test-lowest  run the unit tests on the lowest versions that pyproject.toml allows"
	@echo "make lint    check style, types and layers"
	@echo "make compat  run the main paths on Kafka 2.8, 3.7 with tiered storage, and 3.9; ARGS go to pytest"
	@echo "make bench   measure speed and memory against their targets; ARGS='--help' lists the options"
	@echo "make chaos   disturb replicas with 200 faults and compare them with a calm run; ARGS='--help' as above"
	@echo "make soak    run for an hour, and check that memory, open files and state stay flat; ARGS='--help' too"
	@echo "make margins check over many samples that the margins of estimates hold; ARGS='--help' too"
	@echo "make plots   redraw docs/plots from runs of the samplers"
	@echo "make clean   remove the environments, the caches and the demo's output"

demo: .venv-demo/installed
	@.venv-demo/bin/reservoird demo $(ARGS)

quick: .venv-test/installed
	.venv-test/bin/pytest -n auto --maxprocesses 4 --dist worksteal --ignore tests/integration $(ARGS)

# The environment is made second, since Python itself may be among the packages.
test:
	@[ "$(CHECK_PACKAGES)" = no ] || tests/system_packages.sh
	@$(MAKE) --no-print-directory --silent .venv-test/installed
	.venv-test/bin/pytest -n $(WORKERS) --dist worksteal $(ARGS)

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -n $(WORKERS) --dist worksteal tests/unit $(ARGS)

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy --strict
	.venv-lint/bin/lint-imports

compat:
	@[ "$(CHECK_PACKAGES)" = no ] || NEEDS='python java maven' tests/system_packages.sh
	@$(MAKE) --no-print-directory --silent .venv-test/installed
	.venv-test/bin/pytest tests/compat $(ARGS)

bench: .venv-bench/installed
	.venv-bench/bin/python -m tests.benchmarks $(ARGS)

chaos: .venv-test/installed
	.venv-test/bin/python -m tests.chaos $(ARGS)

soak: .venv-test/installed
	.venv-test/bin/python -m tests.soak $(ARGS)

margins: .venv-test/installed
	.venv-test/bin/python -m tests.margins $(ARGS)

plots: .venv-bench/installed
	.venv-bench/bin/python -m tests.plots

clean:
	rm -rf .venv-* .*_cache .hypothesis reservoird-demo

# Each "name>=version" of a dependency becomes "name==version", so floors that do not go together fail to install.
.venv-lowest/installed: PIP_ARGS := --constraint .venv-lowest/floors.txt
.venv-lowest/installed: .venv-lowest/floors.txt
.venv-lowest/floors.txt: pyproject.toml
	@mkdir -p $(@D)
	sed -n '/^dependencies/,/^all =/p' $< | grep -oE '[A-Za-z0-9_.-]+>=[0-9.]+' | sed 's/>=/==/' > $@

.venv-%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --disable-pip-version-check --no-compile $(PIP_ARGS) --editable '.$(EXTRAS_$*)'
	@touch $@
