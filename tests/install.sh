#!/usr/bin/env bash
# Installs the last commit from a wheel and from a git URL, outside the checkout, and runs both commands.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"${PYTHON:-python3}" -m venv "$work/env"
cd "$work"
export PATH="$work/env/bin:$PATH"
git clone -q "$checkout" clone
pip wheel -q --no-deps -w dist ./clone

for source in dist/*.whl "git+file://$checkout"; do
    pip install -q "$source"
    python -c "import numpy as np; np.savetxt('events.txt', np.random.default_rng(1).normal(3, 1, 1000))"
    flexbin fit events.txt -o fit.h5 --draws 2000 --seed 1 --quiet --overwrite
    remap run fit.h5 --model gaussian -o posterior.h5 --seed 1 --quiet --overwrite --json |
        python -c "import json, sys; mu = json.load(sys.stdin)['parameters']['mu']; assert mu['low'] < 3 < mu['high']"
    remap compare fit.h5 --model uniform -o report --quiet --overwrite
    echo "$(python -V): $source works"
    pip uninstall -q -y flexbin
done
