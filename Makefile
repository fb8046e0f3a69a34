PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := core estimators network agents scenarios studies
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: install demo test test-lowest lint bench clean

install: $(VENV)/.installed

EXTRAS_installed := mpich
EXTRAS_developing := mpich,test,lint
EXTRAS_measuring := mpich,bench

$(VENV)/.installed $(VENV)/.developing $(VENV)/.measuring: $(VENV)/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS_$*)]"
	touch $@

demo: install
	$(BIN)/gossipsense sweep ring --vary gossip.rate=4,8,16,32,64,128,192,256 --out results/demo

# The tests start many processes, which need not each turn the source into bytecode where Python may not write it.
# Two workers fill two cores, so idle BLAS threads would only take their time.
test: $(VENV)/.developing
	$(BIN)/python -m compileall -q $(FOLDERS) gossipsense
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

# A few tests with each dependency at its lower bound. `make test-lowest LOWEST_TESTS=...` runs others.
LOWEST := build/lowest
LOWEST_TESTS ?= tests/studies/test_help.py tests/scenarios/tables tests/studies/test_fonts.py

$(LOWEST)/pins.txt: pyproject.toml .ci/lowest.py
	test -x $(LOWEST)/bin/pip || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $@.new
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --requirement $@.new --editable . pytest hypothesis filterpy
	mv $@.new $@

test-lowest: $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pytest -q $(LOWEST_TESTS)

# mypy and import-linter cannot follow the package-dir mapping, so they are shown the folders as installed.
lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint/gossipsense && mkdir -p build/lint/gossipsense
	ln -s $(addprefix ../../../,$(FOLDERS) $(wildcard gossipsense/*.py)) build/lint/gossipsense
	cd build/lint && PYTHONPATH=../../tests lint-imports ../../pyproject.toml --no-cache --no-logo
	cd build/lint && mypy --config-file ../../pyproject.toml -p gossipsense

bench: $(VENV)/.measuring
	$(BIN)/python -m benchmarks

clean:
	rm -rf build dist results *.egg-info
