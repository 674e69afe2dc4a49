PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
PEERS ?= benchmarks/.peers
FENICSX ?= benchmarks/.fenicsx
PARALLEL ?= .parallel
CONDA ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))

# An environment with MPI, in a folder, with some packages.
define from_conda_forge
@test -n "$(CONDA)" || { echo "This needs micromamba, mamba or conda on the PATH." >&2; exit 1; }
"$(CONDA)" create --yes --quiet --prefix "$(abspath $(1))" --override-channels \
    --channel conda-forge python=3.11 mpich 'libblas=*=*openblas' $(2)
endef

.PHONY: install demo pictures test lint bench parallel test-parallel bench-parallel clean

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
	$(BIN)/python docs/palette.py

test: $(READY)
	$(BIN)/python -m pytest -q -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(PEERS)/.ready:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet ngsolve scikit-fem gmsh
	touch $@

$(FENICSX)/bin/mpiexec:
	$(call from_conda_forge,$(FENICSX),fenics-dolfinx)

# Every script runs, and the status is 1 if any misses a target.
WITH_PEERS := --peers $(PEERS)/bin/python
bench: $(READY) $(PEERS)/.ready $(FENICSX)/bin/mpiexec
	@status=0; for script in "peers.py $(WITH_PEERS) --fenicsx $(FENICSX)" \
	    "overheads.py $(WITH_PEERS)" "resolve.py $(WITH_PEERS)" \
	    scaling.py factorisation.py parts.py transfer.py plot.py \
	    "mesher.py $(WITH_PEERS)" methods.py accuracy.py feti.py; do \
	    echo "== $$script"; $(BIN)/python benchmarks/$$script || status=1; \
	done; exit $$status

# Optional: a second environment, with MPI, PETSc and MUMPS.
parallel: $(PARALLEL)/.ready

$(PARALLEL)/bin/mpiexec:
	$(call from_conda_forge,$(PARALLEL),pip petsc4py 'petsc=*=real*' mpi4py)

$(PARALLEL)/.ready: pyproject.toml | $(PARALLEL)/bin/mpiexec
	$(PARALLEL)/bin/python -m pip install --quiet --editable . pytest
	touch $@

test-parallel: parallel
	$(PARALLEL)/bin/python -m pytest -q tests/parallel

bench-parallel: parallel
	$(PARALLEL)/bin/python benchmarks/parallel.py

clean:
	rm -rf $(VENV) $(PEERS) $(FENICSX) $(PARALLEL) demo dist .mypy_cache .pytest_cache .ruff_cache
