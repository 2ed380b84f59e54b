#!/usr/bin/env bash
# Builds the wheel, installs it with no extras in a new environment, and uses it outside the checkout.
# With --git, installs the last commit from a git URL instead.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH NUMBA_CACHE_DIR
"${PYTHON:-python3}" -m venv env
export PATH="$work/env/bin:$PATH"
if [[ ${1:-} == --git ]]; then
    source="git+file://$checkout"
else
    pip wheel -q --no-deps -w dist "$checkout"
    source=$(echo dist/*.whl)
fi
pip install -q "$source"

python - <<'END'
import importlib, pkgutil, sys
import numpy as np
import flexbin, remap

for package in (flexbin, remap):
    assert package.__file__.startswith(sys.prefix), package.__file__
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
np.savetxt("events.txt", np.random.default_rng(1).normal(3, 1, 1000))
END

for heights in independent linked; do
    flexbin fit events.txt -o $heights.h5 --heights $heights --draws 2000 --seed 1 --quiet
    remap run $heights.h5 --model gaussian -o "$heights-gaussian.h5" --seed 1 --quiet --json | python -c "
import json, sys, numpy as np
mu = json.load(sys.stdin)['parameters']['mu']
assert mu['low'] < np.loadtxt('events.txt').mean() < mu['high'], mu"
done
flexbin report linked.h5 -o fit.html
remap compare independent.h5 --model uniform -o comparison --seed 1 --quiet
for page in fit.html comparison/report.html; do grep -q data:image/png $page; done
echo "$(python -V): $source works"
