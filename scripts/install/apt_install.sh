#!/bin/sh
# Installs those of the named Debian packages that are missing. Without root it prints the command, and fails.
set -eu

missing=
for package in "$@"; do
    # A program of the package's name counts, however it was installed.
    command -v "$package" >/dev/null && continue
    dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' && continue
    missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "Missing:$missing. On Debian or Ubuntu: sudo apt-get install$missing" >&2
    exit 1
fi
apt-get update -qq
# shellcheck disable=SC2086 # One word for each package.
DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends $missing
