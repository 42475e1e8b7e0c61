# `make run` and `make test` set up everything that they need.
PYTHON ?= python3
BIN := .venv/bin
PACKAGES := hil drivers sim_backend gui firmware_cfg
INSTALL := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt
# Prints the project's dependencies, and those of the extras that are named after it.
REQUIREMENTS := $(BIN)/python -c 'import sys, tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*sum(map(project["optional-dependencies"].get, sys.argv[1:]), project["dependencies"]), sep="\n")'
# pip would compile the libraries on one core, their own tests included. Like pip, this passes over a file that fails.
COMPILE := $(BIN)/python -m compileall -qq -j0 -x '/tests/' .venv/lib $(PACKAGES) || true
# A test that hangs ends its process. That skips the clean-up, so it is not for tests on real radios.
PYTEST := $(BIN)/pytest --quiet -o faulthandler_exit_on_timeout=true
KERNELS := $(wildcard hil/kernels/*.[ch] hil/kernels/*/*.[ch] sim_backend/kernels/*.[ch])

.PHONY: run gui test parallel-tests debian-packages lint docs bench soak fuzz figures clean compiler

# Both show `office`, unless ARGS names a bench.
NAMED = $(filter-out -%,$(firstword $(ARGS)))$(filter %.toml $(basename $(notdir $(wildcard hil/bench/presets/*))),$(ARGS))
SHOWN = $(if $(NAMED),,office)

run: .venv/core
	$(BIN)/hil run $(SHOWN) $(ARGS)

gui: .venv/gui
	$(BIN)/hil run --gui $(SHOWN) $(ARGS)

# Tests on the wall clock run after the others. They wait for half of their time, so two files run at once.
test:
	@$(MAKE) --no-print-directory --jobs 2 lint parallel-tests
	$(PYTEST) --numprocesses 2 --dist loadfile -m realtime $$(grep -rl 'mark.realtime' tests --include='test_*.py')

parallel-tests: .venv/all debian-packages
	$(PYTEST) --numprocesses auto --maxprocesses 4 --dist worksteal -m "not realtime"

# It comes after the compiler and the venv, which may also need apt's lock.
debian-packages: | $(BIN)/pip
	.ci/debian-packages

lint: .venv/all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(KERNELS) sim_backend/emulators/soapy/module.cpp
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs
	$(BIN)/python docs/build.py

bench: .venv/bench
	$(BIN)/python benchmarks/speed/peers.py
	$(BIN)/python benchmarks/speed/loop.py
	$(BIN)/python benchmarks/speed/scaling.py
	$(BIN)/python benchmarks/speed/shapes.py
	$(BIN)/python benchmarks/speed/beamformer.py

soak: .venv/all
	.ci/debian-packages libiio0 g++ libsoapysdr-dev
	$(BIN)/python benchmarks/soak/soak.py $(ARGS)
	$(BIN)/python benchmarks/soak/night.py
	$(BIN)/python benchmarks/soak/faults.py

fuzz: .venv/all debian-packages
	HIL_FUZZ_TIMES=100 $(PYTEST) -o faulthandler_timeout=0 --numprocesses auto $$(grep -rl --include='test_*.py' fuzz_rig tests)

figures: .venv/core
	$(BIN)/python benchmarks/tracking.py $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info */kernels/*.so .*_cache .hypothesis

# Where these cannot be installed, the build goes on and the kernels run in NumPy.
compiler:
	@command -v $(CC) >/dev/null || .ci/debian-packages gcc libc6-dev || true
	@$(PYTHON) -c 'import sys, sysconfig, os.path as p; sys.exit(not p.exists(sysconfig.get_path("include") + "/Python.h"))' \
		|| .ci/debian-packages "python$$($(PYTHON) -c 'import sysconfig; print(sysconfig.get_python_version())')-dev" || true

$(BIN)/pip: | compiler
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/debian-packages python3-venv
	$(PYTHON) -m venv .venv

# Each of these files marks an installation, and some include others. The kernels compile while the libraries download.
.venv/gui .venv/bench .venv/docs: EXTRAS = $(@F)
.venv/all: EXTRAS = gui cluster mocap csi learn docs test
.venv/all: INCLUDED = .venv/gui .venv/docs
.venv/core .venv/gui .venv/bench .venv/docs .venv/all: pyproject.toml setup.py constraints.txt $(KERNELS) | $(BIN)/pip
	@$(REQUIREMENTS) $(EXTRAS) > $@.txt
	$(INSTALL) --no-deps --editable . & $(INSTALL) --requirement $@.txt; libraries=$$?; wait $$! && exit $$libraries
	@$(if $(EXTRAS),$(COMPILE))
	@touch .venv/core $(INCLUDED) $@
