#!/bin/sh
# Usage: make_venv.sh PYTHON VENV. Makes the venv, and adds the parts of Python that Debian packages apart.
set -eu
python=$1 venv=$2 apt_install=$(dirname "$0")/apt_install.sh
[ ! -x "$venv/bin/pip" ] || exit 0

version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
case $version in
3.11 | 3.12 | 3.13) ;;
*)
    echo "duomap needs Python 3.11 to 3.13, and $python is $version. Name another: make PYTHON=python3.12 ..." >&2
    exit 1
    ;;
esac

"$python" -c 'import ensurepip' 2>/dev/null || "$apt_install" "python$version-venv"
# cocotb embeds Python in the simulator, which takes the shared library.
if [ -f /etc/debian_version ] && [ "$("$python" -c 'import sys; print(sys.base_prefix)')" = /usr ]; then
    ls /usr/lib/*/"libpython$version.so"* >/dev/null 2>&1 || "$apt_install" "libpython$version" || true
fi
"$python" -m venv "$venv"
