#!/usr/bin/env bash
# Build a virtual environment that runs this checkout. Does nothing where it is up to date.
#
#     scripts/setup.sh VENV [EXTRA...]
#
# STACK=wheels or STACK=distro says where DOLFINx comes from. By default it is the wheels wherever
# they exist. PYTHON names the interpreter for the wheels, if the one found is not wanted.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh

SYSTEM_PYTHON=/usr/bin/python3
venv=${1:?usage: scripts/setup.sh VENV [EXTRA...]}
extras=(formats "${@:2}")

say() { echo "setup: $*" >&2; }
die() { say "$@" && exit 1; }

takes_wheels() {
    "$1" - 2>/dev/null <<'PYTHON'
import platform, sys
library, version = platform.libc_ver()
glibc = tuple(map(int, version.split(".")[:2])) if library == "glibc" else ()
sys.exit(not (sys.version_info >= (3, 12) and platform.machine() == "x86_64" and glibc >= (2, 34)))
PYTHON
}

# Sets `python`. 3.12 comes first, because constraints.txt was made with it.
find_python_for_wheels() {
    local version candidates=("$venv/bin/python")
    for version in 3.12 3.13 3.14; do
        candidates+=("python$version" "${PYENV_ROOT:-${HOME:-}/.pyenv}/versions/$version"*/bin/python)
        candidates+=("${HOME:-}/.local/share/uv/python/cpython-$version"*/bin/python3)
    done
    candidates+=(python3 "$SYSTEM_PYTHON")
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for python in "${candidates[@]}"; do
        if takes_wheels "$python"; then
            python=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
            return
        fi
    done
    return 1
}

# Sets `stack` and `python`.
choose_stack() {
    stack=${STACK:-}
    [[ $stack =~ ^(|wheels|distro)$ ]] || die "STACK is wheels or distro, not '$stack'"
    if [[ -z $stack${PYTHON:-} ]] && sees_system_packages; then stack=distro; fi
    if [[ $stack != distro ]] && find_python_for_wheels; then
        stack=wheels
    elif [[ $stack != distro && -n $stack${PYTHON:-} ]]; then
        die "the DOLFINx wheels need Python 3.12 or newer on x86_64 Linux with glibc 2.34 or newer"
    elif ! has_command apt-get; then
        die "this system has neither DOLFINx wheels nor apt: see docs/install.md for conda"
    elif [[ ! -x $SYSTEM_PYTHON ]]; then
        required+=(python3)
        install_missing
        choose_stack
    elif "$SYSTEM_PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        stack=distro python=$(realpath "$SYSTEM_PYTHON")
    else
        die "no Python 3.12 was found, and the system's is older than 3.11: see docs/install.md"
    fi
}

sees_system_packages() { grep -qs 'include-system-site-packages = true' "$venv/pyvenv.cfg"; }

# Whether an existing environment has this stack and interpreter, and was built at this path.
is_reusable() {
    local existing=wheels
    if sees_system_packages; then existing=distro; fi
    [[ $existing == "$stack" && $(realpath -m "$venv/bin/python") == "$python" ]] &&
        grep -qsF -e "$(realpath -ms "$venv")/bin/python" -e "$(realpath -m "$venv")/bin/python" \
            "$venv/bin/pip"
}

create_environment() {
    [[ ! -e $venv/bin || -e $venv/pyvenv.cfg ]] || die "$venv exists and is no virtual environment"
    say "creating $venv with $python and the $stack stack"
    local options=()
    [[ ! -e $venv/pyvenv.cfg ]] || options+=(--clear)
    [[ $stack == wheels ]] || options+=(--system-site-packages)
    "$python" -m venv "${options[@]}" "$venv"
}

pip_install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }

install_on_wheels() { pip_install -c constraints.txt -e ".[wheels,$1]"; }

install_on_distro() {
    "$venv/bin/python" scripts/distro_requirements.py "$1" >"$venv/requirements.txt"
    pip_install --no-warn-conflicts -c constraints-distro.txt -r "$venv/requirements.txt"
    pip_install --no-deps -e .
    # One from PyPI would hide the distribution's.
    "$venv/bin/python" -m pip uninstall --quiet --yes h5py 2>/dev/null
    # The wheels bring a launcher that takes any user and any number of ranks. So does this one.
    local name
    for name in mpiexec mpirun; do
        printf '#!/bin/sh\nexec mpiexec.openmpi --allow-run-as-root --oversubscribe "$@"\n' \
            >"$venv/bin/$name"
        chmod +x "$venv/bin/$name"
    done
}

install_extra() {
    local stamp=$venv/.installed-$1 state
    state=$(cat pyproject.toml constraints*.txt scripts/setup.sh | cksum)
    [[ -x $venv/bin/spdefem && $(cat "$stamp" 2>/dev/null) == "$state" ]] && return
    say "installing spdefem[$1] in $venv"
    "install_on_$stack" "$1"
    echo "$state" >"$stamp"
}

choose_stack
need_on_any_stack
"need_for_$stack" "$python"
[[ " ${extras[*]} " != *" test "* ]] || need_for_tests
install_missing
is_reusable || create_environment
for extra in "${extras[@]}"; do install_extra "$extra"; done
