VENV ?= .venv
PEERS ?= .venv-peers
BIN := $(VENV)/bin

.PHONY: install demo docs test test-full audit fuzz bench

install: $(VENV)/.installed

demo: install
	$(BIN)/fxto run demos/beam_Ia.toml -o runs/beam_Ia --overwrite

docs: install
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

test: install
	bash scripts/install-calculix.sh
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy --num-workers 2
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-full: install
	bash scripts/install-calculix.sh
	bash scripts/install-browser.sh
	$(BIN)/python -m pytest -m 'full and not both_cores' -n 2 --dist worksteal
	$(BIN)/python -m pytest -m both_cores

audit: install
	bash scripts/install-calculix.sh
	$(BIN)/python -m audit $(if $(COUNT),--count $(COUNT)) $(if $(FIRST),--first $(FIRST))

fuzz: install
	$(BIN)/python -m fuzz $(if $(READER),--reader $(READER)) $(if $(MINUTES),--minutes $(MINUTES)) \
		$(if $(SEED),--seed $(SEED))

bench: install $(PEERS)/.installed
	$(BIN)/python benchmarks/run.py --peers $(PEERS)/bin/python

$(VENV)/.installed: pyproject.toml constraints.txt scripts/install.sh scripts/system-packages.sh
	bash scripts/install.sh $(VENV)
	touch $@

$(PEERS)/.installed: pyproject.toml constraints.txt scripts/install-peers.sh
	bash scripts/install-peers.sh $(PEERS)
	touch $@
