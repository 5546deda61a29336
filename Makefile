# Each target first installs what it needs: see docs/install.md.

VENV ?= .venv
RANKS ?= $(shell [ "$$(env -u OMP_NUM_THREADS nproc)" -gt 1 ] && echo 2 || echo 1)
# What pytest is given: folders, files or options. By default every test, and with SHORT=1 those
# of the packages that lean on DOLFINx, PETSc, MPI and HDF5.
TESTS ?= $(if $(SHORT),$(addprefix tests/,fem sampling mpi deployment inference/test_likelihoods.py \
	io/test_mesh_formats.py))
# A file's tests share their fixtures, so one worker takes them all.
PYTEST = python -m pytest -n $(RANKS) --dist loadfile $(TESTS)

BIN = $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.NOTPARALLEL:
.PHONY: setup demo test test-slow test-peers test-distro test-install test-slurm test-two-hosts lint docs bench

setup:
	@scripts/setup.sh "$(VENV)"

demo: setup
	@rm -rf out/demo/buckling # A study of an earlier model would be refused.
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/spdefem demo --buckle -o out/demo

test:
	@scripts/setup.sh "$(VENV)" test
	$(BIN)/$(PYTEST) -m "not slow"

test-slow:
	@scripts/setup.sh "$(VENV)" test
	$(BIN)/$(PYTEST) -m slow

# Other programs read the returned decks. pyNastran would force an old NumPy on the environment.
test-peers:
	@scripts/setup.sh "$(VENV)" test
	$(BIN)/pip install -q --no-deps --upgrade --target build/peers pyNastran==1.4.1 cpylog==1.6.0 dynakw==1.7.0
	PYTHONPATH=build/peers $(BIN)/python -m pytest tests/io -k "pynastran or dynakw"

# The tests of `make test`, on the distribution's DOLFINx and Open MPI.
test-distro:
	@STACK=distro scripts/setup.sh .venv-distro test
	PATH="$(abspath .venv-distro/bin):$$PATH" .venv-distro/bin/$(PYTEST) -m "not slow"

# The demo, from a built wheel and from a git URL, installed outside the checkout.
test-install: setup
	scripts/test_install.sh "$(VENV)"

# As root: scripts/study.slurm on a Slurm of one node, which is installed if it is missing.
test-slurm: setup
	scripts/cluster/slurm.sh "$(VENV)" out/slurm

# As root: a fit, a sampling and a study over two network namespaces.
test-two-hosts: setup
	scripts/cluster/two_hosts.sh "$(VENV)" out/two-hosts

lint:
	@scripts/setup.sh "$(VENV)" lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site in out/site. Any warning fails it.
docs:
	@scripts/setup.sh "$(VENV)" docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench:
	@scripts/setup.sh "$(VENV)" bench
	$(BIN)/python benchmarks/run.py
