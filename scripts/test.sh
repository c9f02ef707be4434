#!/usr/bin/env bash
# Installs what the checks need and runs them all. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
use_environment test
ruff check .
ruff format --check .
mypy &
types=$!
# Compile the CPU kernels once, rather than in every test worker.
compile='import sys, numpy, gpu_cig; gpu_cig.learn_graph(numpy.random.rand(4, 99, 99).cumsum(2).astype(sys.argv[1]), engine="numba")'
python -W ignore -c "$compile" complex &
complex=$!
python -W ignore -c "$compile" float
wait "$complex"
wait "$types"
pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
