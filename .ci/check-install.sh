#!/usr/bin/env bash
# Install as a stranger would, outside the checkout, and run the demo there: from a read-only install, with no writable
# home, in a folder that holds the user's own metrics.py and codec.py and is on PYTHONPATH.
# Needs root, for the read-only mount.
#
#     bash .ci/check-install.sh wheel|sdist|git [EXTRA]
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

mkdir -p "$scratch"/{frozen/home,project,tmp}
"${PYTHON:-python3}" -m venv "$scratch/frozen/venv"
pip=("$scratch/frozen/venv/bin/python" -m pip --quiet --disable-pip-version-check)
case ${1:?give wheel, sdist or git} in
wheel)
    "${pip[@]}" wheel --no-deps --wheel-dir "$scratch/dist" "$checkout"
    source=$(echo "$scratch"/dist/*.whl)
    ;;
sdist)
    "${pip[@]}" install --target "$scratch/builder" build
    PYTHONPATH=$scratch/builder "$scratch/frozen/venv/bin/python" -m build --sdist --outdir "$scratch/dist" "$checkout" >/dev/null
    source=$(echo "$scratch"/dist/*.tar.gz)
    ;;
# Older versions of pip take a named requirement only if its address has a host.
git) source=git+file://localhost$checkout ;;
*) echo "give wheel, sdist or git" >&2 && exit 2 ;;
esac
# Compiling all of the dependencies' modules beforehand takes longer than the demo.
"${pip[@]}" install --no-compile --constraint "$checkout/constraints.txt" "evalpipe${2:+[$2]} @ ${source/#\//file:///}"

cd "$scratch/project"
for name in metrics codec cluster pipeline workflows; do
    echo "raise SystemExit('the user\'s own $name.py was imported')" >"$name.py"
done
unshare --mount bash -euo pipefail -s "$scratch" <<'INSIDE'
mount --bind -o ro "$1/frozen" "$1/frozen"
evalpipe=(env -i PYTHONPATH=. PATH=/usr/bin:/bin HOME="$1/frozen/home" TMPDIR="$1/tmp" "$1/frozen/venv/bin/evalpipe")
"${evalpipe[@]}" run --help | tr -s ' \n' ' ' | grep -q 'adaptive, codecs, deadzone, demo, lifting, peltw, qpa'
"${evalpipe[@]}" data | grep -q test116
"${evalpipe[@]}" run </dev/null >output 2>errors || { cat errors && exit 1; }
cat output errors
test -s "$(tail -n 1 output | sed 's/^Report: //')"
# A normal run says how far it is and what it did, and nothing else.
if grep -vE '^(backend|demo): ' errors; then exit 1; fi
INSIDE

# Without the extra, VMAF needs an FFmpeg on the PATH, and there is none on this one.
photo=$checkout/workflows/photos/camera.png
said=$(env PATH=/nowhere "$scratch/frozen/venv/bin/evalpipe" score "$photo" "$photo" --metric vmaf 2>&1) || true
if [[ ${2-} == vmaf ]]; then grep '97\.4' <<<"$said"; else grep -F 'evalpipe[vmaf]' <<<"$said"; fi
