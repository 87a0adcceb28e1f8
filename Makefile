PYTHON ?= python3
PEER_PYTHON ?= python3.12
PEER_VENV ?= .venv-peers
BIN := .venv/bin

.PHONY: demo test fuzz lint docs pictures measure readme bench bench-quick compare studies paper depths peers toffolis crosscheck oldest

demo: .venv/installed
	$(BIN)/qlsp heat

test: .venv/installed
	OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1 $(BIN)/pytest -q -n 2

# For example: make fuzz QLSP_FUZZ=20000 QLSP_FUZZ_SEED=1
QLSP_FUZZ ?= 3000
fuzz: .venv/installed
	OMP_NUM_THREADS=1 QLSP_FUZZ=$(QLSP_FUZZ) $(BIN)/pytest -q tests/io/test_fuzz.py tests/gates/control/test_synthesis.py \
	    tests/transpiler/clifford_t/test_random_circuits.py

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/sphinx-build -q -E -W --keep-going docs docs/_build/html

pictures: .venv/installed
	$(BIN)/python docs/draw_circuits.py
	cd docs/gallery && for example in ../../examples/*.py; do ../../$(BIN)/python $$example || exit; done

# Every table and picture, and then the README. It may run with -j 2.
measure: bench compare studies paper peers pictures
	$(MAKE) readme

readme: .venv/installed
	$(BIN)/python -m benchmarks.readme

compare studies paper depths pictures: export OMP_NUM_THREADS=1
compare studies paper depths pictures: export RAYON_NUM_THREADS=1

# asv keeps its description of the machine in HOME.
ASV := HOME=$(CURDIR)/.asv OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1 $(BIN)/asv

# For example: make bench BENCH=Phases
BENCH ?= .
RUN := $(ASV) run --python=same --show-stderr --set-commit-hash $$(git rev-parse HEAD)
# Forking saves the imports, but would add them all to each peak. A subset may have no peaks.
bench: .asv/.asv-machine.json
	$(RUN) --launch-method forkserver --bench "^(?!.*peakmem).*($(BENCH))"
	$(RUN) --bench "^(?=.*peakmem).*($(BENCH))" || test "$(BENCH)" != .
	$(BIN)/python -m benchmarks.report

bench-quick: .asv/.asv-machine.json depths
	QLSP_BENCH_QUICK=1 $(ASV) run --python=same --launch-method forkserver --show-stderr --quick \
		--bench "^(?!targets|.*peakmem)"

compare: .venv/installed
	$(BIN)/pip install --quiet --no-compile --editable ".[compare]"
	$(BIN)/python -m benchmarks.other_circuits
	$(BIN)/python -m benchmarks.controlled

# The tables that asv does not measure.
studies: .venv/installed
	$(BIN)/python -m benchmarks.integrals figure
	$(BIN)/python -m benchmarks.waves
	$(BIN)/python -m benchmarks.noise
	$(BIN)/python -m benchmarks.pass_contributions
	$(BIN)/python -m benchmarks.waits

paper: .venv/installed
	$(BIN)/qlsp reproduce --only tables --out docs/measurements
	$(BIN)/qlsp scaling --out docs/measurements

depths: .venv/installed
	$(BIN)/python -m benchmarks.depths

.asv/.asv-machine.json: .venv/installed
	mkdir -p .asv
	$(ASV) machine --yes > /dev/null

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@

# The peers' own results are kept, so after a change here: make peers PEER_ARGS="--only qlsp"
peers: $(PEER_VENV)/installed
	$(PEER_VENV)/bin/python -m benchmarks.peers $(PEER_ARGS)
	$(MAKE) toffolis

toffolis: $(PEER_VENV)/installed
	$(PEER_VENV)/bin/python -m benchmarks.peers.toffolis

# Qualtran brings a PennyLane that cannot be imported beside quimb, and Qrisp would try to.
$(PEER_VENV)/installed: pyproject.toml benchmarks/peers/requirements.txt
	$(PEER_PYTHON) -m venv $(PEER_VENV)
	$(PEER_VENV)/bin/pip install --quiet --requirement benchmarks/peers/requirements.txt --editable .
	$(PEER_VENV)/bin/pip uninstall --quiet --yes pennylane
	touch $@

# The README's examples, on the oldest release of each dependency that pyproject.toml allows.
oldest: .venv-oldest/installed
	sed -n '/^```python/,/^```$$/{/^```/!p;}' README.md | OMP_NUM_THREADS=1 .venv-oldest/bin/python -

.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/pip install --quiet uv
	.venv-oldest/bin/uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable .
	touch $@

# pennylane-qiskit pins the oldest Qiskit that is supported, so the core tests run there too.
CORE_TESTS ?= $(addprefix tests/,tensors operators qsp gates transpiler methods engines solving/test_solve.py)

crosscheck: .venv-crosscheck/installed
	OMP_NUM_THREADS=1 .venv-crosscheck/bin/pytest -q -n 2 crosscheck
	OMP_NUM_THREADS=1 .venv-crosscheck/bin/pytest -q -n 2 $(CORE_TESTS)

.venv-crosscheck/installed: pyproject.toml
	$(PYTHON) -m venv .venv-crosscheck
	.venv-crosscheck/bin/pip install --quiet --no-compile --editable ".[pennylane,fem,test]"
	touch $@
