PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
OLDEST := .venv-oldest
TESTS ?= tests

.PHONY: run test test-slow test-oldest lint docs install

run: $(INSTALLED)
	$(BIN)/epiecon train sirs

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: $(INSTALLED)
	$(BIN)/pytest -q -m slow

# Each package at its lower bound. Torch is borrowed from .venv and held at that version, since
# its older releases on PyPI are CUDA builds of several gigabytes.
test-oldest: $(INSTALLED)
	test -x $(OLDEST)/bin/pip || $(PYTHON) -m venv $(OLDEST)
	ln -sfn $(CURDIR)/.venv/lib/python*/site-packages/*torch $(CURDIR)/.venv/lib/python*/site-packages/torchgen \
	    $(CURDIR)/.venv/lib/python*/site-packages/torch-* $(OLDEST)/lib/python*/site-packages/
	sed -n '/^dependencies/,/^dev /p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
	    | sed '/"torch>/d; s/"//g; s/\[.*\]//; s/>=/==/' > $(OLDEST)/bounds.txt
	$(BIN)/pip freeze | grep '^torch==' >> $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet -c $(OLDEST)/bounds.txt -e ".[panel,cluster,dev]"
	$(OLDEST)/bin/pytest -q $(TESTS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open site/index.html in a browser."

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[panel,cluster,dev,docs]"
	touch $@
