# Every target makes what it needs, in an environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
KERNEL := setup.py pyproject.toml ebdg/_core/flags.py $(wildcard ebdg/_core/*.pyx ebdg/_core/*.pxd ebdg/_core/*.pxi ebdg/_core/*.h)
PLUGINS := $(wildcard plugins/*/pyproject.toml)

.PHONY: demo install develop test lint bench

demo: install
	$(BIN)/ebdg solve double-mach --output build/demo --overwrite

install: $(VENV)/.installed

develop: $(VENV)/.developed

test: develop
	$(BIN)/pytest --numprocesses auto --maxprocesses 8

lint: develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint ebdg/_core/*.pyx ebdg/_core/*.pxd ebdg/_core/*.pxi
	$(BIN)/mypy
	$(BIN)/precompute-cfl --check

# As in: make bench ONLY="kernel pyfr"
bench: develop
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(KERNEL) | $(BIN)/pip
	$(BIN)/pip install --editable .
	touch $@

$(VENV)/.developed: $(KERNEL) $(PLUGINS) | $(BIN)/pip
	$(BIN)/pip install --editable '.[mpi,quadpy,test,lint]' $(addprefix --editable ./,$(dir $(PLUGINS)))
	touch $(VENV)/.installed $@

include .ci/builds.mk
include docs/docs.mk
