# Every target sets up .venv for itself. To choose the Python (3.11 or later): make demo PYTHON=python3.13
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
IN_PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
# The tests byte-compile only the modules that they import, which is a small part of what is installed.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-suite test-bounds test-browser test-lowest lint docs bench
.DELETE_ON_ERROR:

demo: .venv/.installed
	mkdir -p demo
	$(BIN)/qmgp fill sample_data/ndvi.nc -o demo/filled.nc --clean --overwrite
	$(BIN)/qmgp predict demo/filled.run.zarr -o demo/filled.tif
	$(BIN)/python sample_data/picture.py demo/filled.nc demo/demo.png
	$(BIN)/qmgp view demo/filled.run.zarr -o demo/filled.html
	@echo "The picture is demo/demo.png. Open demo/filled.html in a browser to explore the fill."

test: test-suite test-bounds

test-suite: .venv/.installed-dev
	$(BIN)/pytest $(IN_PARALLEL)

test-bounds: .venv/.installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -m kernels

# The pages, in the Chromium on PATH or else in that of `playwright install chromium`. It fills screenshots/.
test-browser: .venv/.installed-dev
	$(BIN)/pytest tests/browser

# The tests, on the oldest versions that pyproject.toml allows. To run only some: make test-lowest TESTS=tests/io
test-lowest: | $(BIN)/pip
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml \
		--extra distributed --extra hdf4 --extra stac --output-file $(LOWEST)/floors.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/floors.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/pytest $(or $(TESTS),$(IN_PARALLEL))

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed
	$(BIN)/python docs/make_reference.py

# The benchmarks on real cubes run if they are given: make bench DATA=folder
bench: .venv/.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/intervals.py
	$(BIN)/python benchmarks/scenes.py 64x158x158 64x500x500 50x100x100 500x100x100
	$(BIN)/python benchmarks/whole_way.py 64 500 500
	$(BIN)/python benchmarks/synthetic_cubes.py
	$(BIN)/python benchmarks/meshes.py
	$(BIN)/python benchmarks/graphs.py known path100 learnt
	$(BIN)/python benchmarks/effects.py
ifdef DATA
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python benchmarks/smoother.py
	$(BIN)/python benchmarks/accuracy.py --data "$(DATA)"
	$(BIN)/python benchmarks/ablation.py --data "$(DATA)" --side 64
	$(BIN)/python benchmarks/sensors.py --data "$(DATA)" gains
endif

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("qmgp needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv
