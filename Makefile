PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel bench gallery papers

demo: .venv/installed
	@mkdir -p build
	$(BIN)/mottle run zebrafish --species u --plot build/zebrafish.png

test: .venv/installed
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed
	rm -rf dist
	$(BIN)/python -m build --wheel . >/dev/null
	$(BIN)/python .ci/try_install.py dist/*.whl

bench: .venv/installed .venv-peers/installed
	$(BIN)/python -m compileall -q src
	$(BIN)/python benchmarks/stiff_point.py
	$(BIN)/python benchmarks/fourth_order.py --errors
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/terms.py
	$(BIN)/python benchmarks/cold_start.py
	$(BIN)/python benchmarks/long_models.py
	$(BIN)/python benchmarks/searches.py
	$(BIN)/python benchmarks/hard_models.py
	$(BIN)/python benchmarks/lyapunov.py
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/lab.py
	$(BIN)/python benchmarks/tables.py

gallery: .venv/installed
	$(BIN)/python docs/make_gallery.py

papers: .venv/installed
	$(BIN)/python docs/make_papers.py

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	@# pip would compile on one core, and the libraries' tests too. Like pip, this skips a file that does not compile.
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ src .venv/lib || true
	touch $@

.venv-peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --requirement benchmarks/peers.txt
	touch $@
