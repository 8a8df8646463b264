# Needs only make and some python3. uv goes into .tools, and finds or fetches the right Python.
BIN := .venv/bin
UV := .tools/bin/uv
SP500 = $$($(BIN)/python -c "import arch.data.sp500 as d; print(d.__path__[0])")/sp500.csv.gz

.PHONY: demo test test-slow test-all lowest lint docs install benchmarks-install

demo: install
	$(BIN)/bayesgarch risk "$(SP500)" --position 1000000 --seed 1

test: install
	$(BIN)/pytest -n auto -m "not slow"

test-slow: install
	$(BIN)/pytest -n auto -m slow

test-all: test test-slow

lowest: | $(UV)
	.ci/lowest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

install: .venv/.installed

benchmarks-install: install
	$(UV) pip install --python .venv --constraints constraints.txt --editable ".[benchmarks]"

$(UV):
	@# Without a version file in sight, pyenv uses its default Python, which always exists.
	cd / && python3 -m venv "$(CURDIR)/.tools"
	.tools/bin/python -m pip install --quiet uv

.venv/.installed: pyproject.toml constraints.txt | $(UV)
	test -x $(BIN)/python || $(UV) venv --quiet .venv
	$(UV) pip install --quiet --python .venv --constraints constraints.txt --editable ".[test]"
	touch $@
