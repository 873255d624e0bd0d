# Every target does its own set-up in .venv, from the pinned versions in requirements/.
PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
COMPILE := $(UV) pip compile --quiet --universal --python-version 3.11 --generate-hashes \
	--no-header --no-annotate pyproject.toml --extra s3
# Without bytecode, each of the many processes would compile our sources again.
unexport PYTHONDONTWRITEBYTECODE

# A file's tests stay together, since many share a service or a browser that takes seconds to start.
PYTEST := $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-system lint bench pictures lock
.PRECIOUS: .venv/has-%

run: .venv/has-run
	exec $(BIN)/fracable serve $(ARGS)

test: .venv/has-test
	$(PYTEST) $(ARGS)

# The slow tests: installs, faults of real processes, and the page. They need redis-server and Chromium on PATH.
test-system: .venv/has-test
	$(PYTEST) -m system $(ARGS)

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

# Redraws the manual's pictures from the pages' own code.
pictures: .venv/has-test
	$(BIN)/python -m tests.docs.pictures $(ARGS)

# The largest set is resolved first, so that all three agree on every version.
lock: $(UV)
	$(COMPILE) --group test --group bench -o requirements/bench.txt $(ARGS)
	$(COMPILE) --group test -c requirements/bench.txt -o requirements/test.txt
	$(COMPILE) -c requirements/bench.txt -o requirements/run.txt

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv==0.13.15

.venv/has-%: requirements/%.txt pyproject.toml | $(UV)
	$(UV) pip install --quiet --python $(BIN)/python --requirement $<
	$(UV) pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@
