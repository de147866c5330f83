PYTHON ?= python3
BIN := .venv/bin
BENCH := .venv-bench/bin
READY := .venv/ready
PIP := -m pip install --quiet --disable-pip-version-check --no-compile
# uv installs ten times as fast. It does not read pip's settings, so pip takes over if it fails.
install = $(BIN)/uv pip install --quiet --python $(1)/python $(2) || $(1)/python $(PIP) $(2)
# Modules are compiled when first imported. The tests start hundreds of processes, which reuse that.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo quick test lint kafka faults wheel-test image-test bench results contracts pins
.PHONY: soak deploy-test

install: $(READY)

$(READY): pyproject.toml requirements/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "wearwatch needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --constraint requirements/dev.txt uv
	$(call install,$(BIN),-r requirements/dev.txt --editable .)
	@touch $@

demo: $(READY)
	@$(BIN)/wearwatch demo

quick: $(READY)
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile -m "not kafka and not browser" @tests/quick.txt

test: $(READY)
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka: $(READY)
	@$(BIN)/python -m tools.kafka

faults: $(READY)
	WEARWATCH_FAULT_SEEDS=1,2,3,4,5 $(BIN)/pytest --numprocesses 3 --dist loadgroup \
		tests/faults tests/faults/upgrade.py \
		tests/contract/test_models.py::test_many_constant_readings_leave_it_finite_and_bounded

soak: $(READY)
	$(BIN)/python -m benchmarks.stream.soak

wheel-test: $(READY)
	$(BIN)/python -m tools.wheel_test

# Needs podman, runc and mmdebstrap.
image-test: $(READY)
	$(BIN)/pytest -s tests/deploy/image.py

# Needs micromamba, npm and openssl.
deploy-test: $(READY) .cache/kubernetes .cache/grafana
	PATH="$(CURDIR)/.cache/kubernetes/bin:$$PATH" \
		$(BIN)/pytest tests/deploy/api_server.py tests/deploy/grafana_schema.py

.cache/kubernetes:
	micromamba create --quiet --yes --prefix $(CURDIR)/$@ --channel conda-forge \
		kubernetes-server=1.34 kubernetes-client=1.34 etcd

.cache/grafana:
	npm install --silent --ignore-scripts --no-audit --prefix $@ @grafana/schema@13.2.3 typescript@5.9.3

# The peers get an environment of their own: they pin other versions than the agent does.
.venv-bench/ready: $(READY) benchmarks/requirements/speed.txt
	$(PYTHON) -m venv .venv-bench
	$(call install,$(BENCH),-r benchmarks/requirements/speed.txt --editable . pytest)
	@touch $@

bench: .venv-bench/ready
	$(BENCH)/python -m benchmarks.stream
	$(BENCH)/python -m benchmarks.decoding
	$(BENCH)/python -m benchmarks.grouping
	$(BENCH)/python -m benchmarks.serve_load
	$(BENCH)/python -m benchmarks.model_costs
	$(BENCH)/python -m benchmarks.baseline_speed
	$(BENCH)/python -m benchmarks.journal
	$(BENCH)/python -m benchmarks.commands

contracts: $(READY)
	$(BIN)/python -m tools.contracts
	$(BIN)/python -m tools.surface
	$(BIN)/python -m tools.json_keys

pins:
	$(PYTHON) -m venv --clear .cache/pins
	.cache/pins/bin/python $(PIP) '.[dev]'
	.cache/pins/bin/pip freeze --exclude wearwatch > requirements/dev.txt

results: $(READY)
	$(BIN)/python -m benchmarks.results
