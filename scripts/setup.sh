# Sourced by the scripts beside it, from the repository's root. `install EXTRAS` makes .venv, or
# $VENV, puts jaxinv in it with those extras, and does nothing if that is already done. It uses
# pip, which knows the user's mirrors, unless $UV names a uv program.

install() {
    local venv="${VENV:-.venv}"
    local stamp="$venv/installed-${1:-base}"
    if [ ! -x "$venv/bin/python" ]; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' || {
            echo "jaxinv needs Python 3.11 to 3.14. Name one: PYTHON=python3.12 $0" >&2
            exit 2
        }
        "${PYTHON:-python3}" -m venv "$venv" || {
            rm -f "$venv/bin/python"
            exit 2
        }
    fi
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into $venv; this takes a minute or two." >&2
        if [ -n "${UV:-}" ]; then
            "$UV" pip install --quiet --python "$venv/bin/python" -e ".${1:+[$1]}"
        else
            "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e ".${1:+[$1]}"
        fi
        cp pyproject.toml "$stamp"
    fi
    PATH="$(cd "$venv/bin" && pwd):$PATH"
}
