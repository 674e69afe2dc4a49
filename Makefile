PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
PEERS ?= benchmarks/.peers

.PHONY: install demo pictures test lint bench clean

install: $(READY)

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q mefisto interfaces modules pipelines
	touch $@

demo: $(READY)
	mkdir -p demo
	$(BIN)/mefisto example elliptic-membrane > demo/membrane.toml
	$(BIN)/mefisto run demo/membrane.toml
	$(BIN)/mefisto report demo/membrane.toml -o demo/report.html

# The manual's pictures, drawn by the commands that it shows.
pictures: $(READY)
	awk '/^```/ { on = $$0 == "```sh"; next } on' docs/pictures.md | \
	    (export PATH="$(abspath $(BIN)):$$PATH" && cd docs/pictures && sh -e && rm -r *.toml *.out)

test: $(READY)
	$(BIN)/python -m pytest -q -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(PEERS)/.ready:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet ngsolve gmsh
	touch $@

bench: $(READY) $(PEERS)/.ready
	$(BIN)/python benchmarks/poisson.py --peers $(PEERS)/bin/python
	$(BIN)/python benchmarks/mesher.py --peers $(PEERS)/bin/python
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/plot.py

clean:
	rm -rf $(VENV) $(PEERS) demo dist .mypy_cache .pytest_cache .ruff_cache
