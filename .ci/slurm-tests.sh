#!/usr/bin/env bash
# The tests that need Slurm, on the four hosts of multi-host.sh. Run it as root:
#
#     bash .ci/slurm-tests.sh PYTHON [PYTEST ARGUMENT]...
#
# evalpipe always runs as an ordinary user. The tests marked `hosts` themselves run as root, in order to break things.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ -z ${EVALPIPE_TEST_SLURM-} ]]; then
    python=$(realpath --no-symlinks "$1")
    shares=$("$python" -c 'import sys; print("--share", sys.base_prefix, "--share", sys.prefix)')
    # shellcheck disable=SC2086
    EVALPIPE_TEST_SLURM=1 exec bash .ci/multi-host.sh --root --login two-nics $shares -- bash .ci/slurm-tests.sh "$python" "${@:2}"
fi

# Each host has a /tmp of its own.
as owner mkdir /home/owner/tmp
export TMPDIR=/home/owner/tmp PYTHONDONTWRITEBYTECODE=1
pytest=("$1" -m pytest -q -p no:cacheprovider "${@:2}")
status=0
# 5 means that the arguments chose no test of that kind.
as owner "${pytest[@]}" -n 2 --dist worksteal -m "slurm and not hosts${MORE_MARKS-}" || (($? == 5)) || status=1
"${pytest[@]}" --basetemp /home/hosts -m hosts || (($? == 5)) || status=1
exit $status
