#!/usr/bin/env bash
# Compare ltw with its committed baseline, and pass on the exit status of `evalpipe nightly`.
#
#     bash .ci/nightly/check.sh              check
#     bash .ci/nightly/check.sh --accept     after a change that was meant: move the baseline, then commit it
#
# EVALPIPE names the command; by default it is that of .venv, or else the one on the PATH.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
PATH=$here/../../.venv/bin:$PATH
results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT
"${EVALPIPE:-evalpipe}" nightly "$here/study.toml" --results "$results" "$@"
