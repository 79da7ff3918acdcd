# Builds and tests ebdg with other compilers, Pythons, libraries and processors. docs/building.md says what they need.
# Each target builds a wheel from the sdist, installs it into a new environment, and tests what was installed.
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.14
WHEEL_PYTHON ?= 3.13
CLANG ?= clang
ARM_CC ?= aarch64-linux-gnu-gcc
ARM_LIBC ?= /usr/aarch64-linux-gnu
# On the default processor of QEMU 7.2, which has SME, NumPy's matrix products come out wrong.
QEMU ?= qemu-aarch64 -cpu neoverse-n1
BUILDS ?= build/matrix

# A quick choice that reaches every compiled module and every dependency. For all of them: TESTS="tests plugins"
KERNEL_TESTS ?= tests/test_kernel.py tests/test_ghost_states.py \
	tests/test_shocks.py::test_contact_at_rest_stays_sharp \
	tests/test_invariants.py::test_momentum_is_conserved_in_a_periodic_box \
	tests/test_steady.py::test_wedge_gives_the_oblique_shock_and_its_force
TESTS ?= $(KERNEL_TESTS) \
	tests/test_commands.py::test_example_is_copied_edited_run_and_drawn \
	tests/test_commands.py::test_terminal_gets_a_bar \
	tests/test_commands.py::test_bad_input_exits_2_with_one_line \
	tests/test_typed_files.py::test_mistake_is_named \
	tests/test_elements.py::test_missing_value_is_computed_on_first_use \
	tests/test_mesh_files.py::test_other_formats_give_their_sets_as_names \
	tests/test_pictures.py::test_movie_has_a_frame_for_each_snapshot_on_one_scale \
	tests/test_restart.py::test_version_1_checkpoint_opens_whole_and_resumes \
	tests/test_surroundings.py::test_pool_after_a_threaded_run \
	tests/test_parallel.py::test_checkpoint_resumes_on_any_number_of_ranks

WORK := $(abspath $(BUILDS))
TOOLS := $(WORK)/tools/bin
UV := $(TOOLS)/uv --quiet
SDIST := $(WORK)/ebdg.tar.gz
PLUGIN_FOLDERS := $(addprefix ./,$(dir $(PLUGINS)))
# In the recipes below $* is the combination's name.
ENV = $(WORK)/$*/env
WHEEL = $$(echo $(WORK)/$*/dist/*.whl)
CREATE = micromamba create --quiet --yes --override-channels --channel conda-forge --prefix
BUILD = $(UV) build $(SDIST) --wheel --python $(ENV)/bin/python --out-dir $(WORK)/$*/dist
INSTALL = $(UV) pip install --python $(ENV)/bin/python
# Without -P and with a PYTHONPATH, the tests might import the source tree instead.
PYTEST := -P -m pytest -q -p no:cacheprovider --disable-warnings
IN_ENV = env -u PYTHONPATH PATH="$(ENV)/bin:$$PATH"

.PHONY: check-builds check-oldest check-newest check-wheel check-arm

check-builds: check-oldest check-newest check-wheel check-arm

check-oldest check-newest: check-%: $(WORK)/%/installed
	$(IN_ENV) python $(PYTEST) $(TESTS)

# Some tests start more ranks than a small machine has cores.
check-wheel: export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
check-wheel: check-%: $(WORK)/%/installed
	$(TOOLS)/cibuildwheel --print-build-identifiers --platform linux
	ldd $(WORK)/$*/user/lib/python*/site-packages/ebdg/_core/kernel.*.so | grep 'ebdg.libs/libgomp'
	cd $(WORK)/$* && env -i PATH=$(WORK)/$*/user/bin ebdg solve double-mach --set 'mesh.cells=[40, 10]' --threads 2 --overwrite
	test -s $(WORK)/$*/double-mach-results/solution.png
	$(IN_ENV) mpiexec --version | grep 'Open MPI'
	$(IN_ENV) python $(PYTEST) $(TESTS)

check-arm: check-%: $(WORK)/%/installed
	env -u PYTHONPATH $(QEMU) -L $(ARM_LIBC) $(WORK)/$*/target/bin/python $(PYTEST) $(KERNEL_TESTS)

$(WORK)/tools/ready:
	$(PYTHON) -m venv $(@D)
	$(TOOLS)/pip install --quiet auditwheel cibuildwheel patchelf uv
	touch $@

$(SDIST): $(KERNEL) MANIFEST.in $(shell find ebdg -name '*.py' -o -name '*.toml' -o -name '*.json') | $(WORK)/tools/ready
	$(UV) build --sdist --python $(TOOLS)/python --out-dir $(WORK)/sdist
	mv $(WORK)/sdist/*.tar.gz $@

# Clang with OpenMP, the oldest Python, the lowest declared version of each requirement, and MPICH.
$(WORK)/oldest/installed: $(WORK)/%/installed: $(SDIST)
	rm -rf $(@D)
	$(CREATE) $(ENV) python=$(OLDEST_PYTHON)
	$(ENV)/bin/python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["build-system"]["requires"], sep="\n")' \
		< pyproject.toml > $(@D)/build.in
	$(UV) pip compile pyproject.toml $(@D)/build.in --extra mpi --resolution lowest-direct --python $(ENV)/bin/python \
		--output-file $(@D)/lowest.txt > /dev/null
	CC=$(CLANG) EBDG_OPENMP=1 $(BUILD) --build-constraints $(@D)/lowest.txt
	$(INSTALL) --constraints $(@D)/lowest.txt "$(WHEEL)[mpi,quadpy,test]" $(PLUGIN_FOLDERS)
	touch $@

# The newest Clang without OpenMP, the newest Python and requirements, and MPICH.
$(WORK)/newest/installed: $(WORK)/%/installed: $(SDIST)
	rm -rf $(@D)
	$(CREATE) $(ENV) python=$(NEWEST_PYTHON) clang
	$(IN_ENV) CC=clang EBDG_OPENMP=0 $(BUILD)
	$(INSTALL) "$(WHEEL)[mpi,quadpy,test]" $(PLUGIN_FOLDERS)
	touch $@

# GCC and auditwheel. The wheel goes into `user` with its requirements alone, and into `env` with Open MPI.
$(WORK)/wheel/installed: $(WORK)/%/installed: $(SDIST)
	rm -rf $(@D)
	$(CREATE) $(ENV) python=$(WHEEL_PYTHON) openmpi
	CC=gcc EBDG_OPENMP=1 $(BUILD)
	PATH="$(TOOLS):$$PATH" auditwheel repair --wheel-dir $(@D)/repaired $(WHEEL)
	$(UV) venv --python $(ENV)/bin/python $(@D)/user
	$(UV) pip install --python $(@D)/user/bin/python --only-binary :all: $(@D)/repaired/*.whl
	echo mpich > $(@D)/excluded.txt
	$(INSTALL) --excludes $(@D)/excluded.txt "$$(echo $(@D)/repaired/*.whl)[mpi,quadpy,test]" $(PLUGIN_FOLDERS)
	touch $@

# This machine's Python drives the cross compiler, with the headers of the same Python for ARM, which is in `target`.
$(WORK)/arm/installed: $(WORK)/%/installed: $(SDIST)
	rm -rf $(@D)
	$(CREATE) $(ENV) python=$(WHEEL_PYTHON)
	$(CREATE) $(@D)/target --platform linux-aarch64 --no-pyc python=$(WHEEL_PYTHON)
	$(INSTALL) --upgrade Cython setuptools
	CC=$(ARM_CC) LDSHARED="$(ARM_CC) -shared" CFLAGS="-DNDEBUG -I$(@D)/target/include/python$(WHEEL_PYTHON)" \
		SETUPTOOLS_EXT_SUFFIX=.cpython-$(subst .,,$(WHEEL_PYTHON))-aarch64-linux-gnu.so EBDG_OPENMP=1 \
		$(BUILD) --no-build-isolation --config-setting=--build-option=--plat-name=linux_aarch64
	$(INSTALL) --python-platform aarch64-manylinux_2_28 --prefix $(@D)/target --compile-bytecode \
		$(WHEEL) $(PLUGIN_FOLDERS) hypothesis pytest
	touch $@
