# Sourced by tools/demo and tools/test. Makes .venv, installs the project, and puts both on the PATH.

root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv

find_python() {
    for python in ${PYTHON:+"$PYTHON"} python3 python python3.13 python3.12 python3.11; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return
    done
    echo "error: sdr-link needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    exit 2
}

# install_project NAME [EXTRAS]: installs again only after pyproject.toml changes or the folder moves.
install_project() {
    stamp=$venv/installed-for-$1
    wanted=$(echo "$root" && cat "$root/pyproject.toml")
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing into $venv" >&2
        if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
            find_python
            "$python" -m venv "$venv"
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root${2:-}"
        echo "$wanted" >"$stamp"
    fi
    PATH=$venv/bin:$PATH
}
