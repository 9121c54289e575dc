# Each target makes the virtual environment that it needs. Variables:
#   PYTHON  the interpreter to build on
#   DATA    a folder of real corpora, for `test` and `bench`
#   ARGS    more arguments for pytest

PYTHON ?= python3
DATA ?= $(KUPIEC_DATA)
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
# pip would compile bytecode on one core, and for the libraries' own tests too.
BYTECODE := $(BIN)/python -m compileall -qq -j0 -x /tests/
IN_PARALLEL := -n auto --dist worksteal
PYTEST := KUPIEC_DATA="$(if $(DATA),$(abspath $(DATA)))" $(abspath $(BIN))/python -m pytest
COMPILED := setup.py $(wildcard csrc/*) $(shell find kupiec -name '*.pyx' -o -name '*.pxd')

.PHONY: demo test lint bench test-wheel test-checked test-portable test-arm clean

demo: $(VENV)/built
	$(BIN)/python examples/demo.py

test: $(VENV)/with-test
	$(BYTECODE) kupiec
	$(PYTEST) $(IN_PARALLEL) $(ARGS)

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxd,$(COMPILED))
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(PYTEST) benchmarks $(if $(DATA),--data "$(DATA)") $(ARGS)

test-wheel: $(VENV)/with-lint
	sh .ci/test-wheel "$(abspath $(BIN))/python"

# A copy of the package, built with bounds checks and AddressSanitizer, so that yours stays fast.
test-checked: $(VENV)/with-test
	rm -rf build/checked-tree && mkdir -p build/checked-tree
	cp -R setup.py pyproject.toml README.md csrc kupiec tests benchmarks examples docs build/checked-tree
	find build/checked-tree -name '*.so' -delete
	cd build/checked-tree && KUPIEC_CHECKED=1 $(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd build/checked-tree && ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		PYTHONPATH="$$PWD" $(PYTEST) -W error::pytest.PytestUnraisableExceptionWarning \
		$(IN_PARALLEL) $(ARGS)

# Needs clang and aarch64-linux-gnu-gcc.
test-portable:
	for compiler in clang aarch64-linux-gnu-gcc; do for source in csrc/*.c; do \
		$$compiler -std=c11 -O1 -Wall -Werror -include csrc/float_mode.h -include csrc/latent/edges.h \
		-c $$source -o /dev/null || exit 1; done; done

# Needs Debian's mmdebstrap, qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.
test-arm: $(VENV)/built
	sh .ci/test-arm "$(abspath $(BIN))/python" $(ARGS)

clean:
	rm -rf $(VENV) build dist kupiec.egg-info
	find kupiec -name '*.so' -delete

# Installs the requirements that an expression picks from pyproject.toml. Like pip, it passes over
# a library's file that does not compile.
define install
	$(BIN)/python -c "import tomllib; toml = tomllib.load(open('pyproject.toml', 'rb')); \
		print(*$(1), sep='\n')" > $@.txt
	$(PIP) install -q --no-compile -r $@.txt
	$(BYTECODE) $(VENV)/lib || true
endef

$(VENV)/created: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(call install,toml['build-system']['requires'] + toml['project']['dependencies'])
	touch $@

$(VENV)/built: $(VENV)/created $(COMPILED)
	@echo "Compiling the kernels, which takes a minute or two."
	$(PIP) install -q --no-build-isolation --no-deps -e .
	touch $@

# Installs one of the extras of pyproject.toml, without building the package again.
.PRECIOUS: $(VENV)/with-%
$(VENV)/with-%: $(VENV)/created | $(VENV)/built
	$(call install,toml['project']['optional-dependencies']['$*'])
	touch $@
