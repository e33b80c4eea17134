"""The compiled loops against SciPy, and their cache."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from geoplan.network.search import kernels


@pytest.mark.parametrize("seed", range(40))
def test_a_subproblem_against_scipy(seed):
    """Two columns are the totals of links that share their limits, and the others stand alone."""
    rng, rows, columns, links = np.random.default_rng(seed), 4, 7, 5
    matrix = rng.uniform(-1, 2, (rows, columns)) * (rng.random((rows, columns)) < 0.6)
    limit, equation = rng.uniform(-1, 6, rows), rng.random(rows) < 0.3
    price, upper = rng.uniform(-3, 2, columns), rng.uniform(1, 4, columns)
    link_price, link_limit = rng.uniform(-2, 2, (2, links)), rng.uniform(0.2, 1, (2, links))
    upper[:2] = 100

    each = np.append(np.repeat([0, 1], links), np.arange(2, columns))
    shared = np.hstack([*map(np.diag, 1 / link_limit), np.zeros((links, columns - 2))])
    expected = linprog(
        price[each] + np.append(link_price, np.zeros(columns - 2)),
        np.vstack([matrix[~equation][:, each], shared]),
        np.append(limit[~equation], np.ones(links)),
        matrix[equation][:, each],
        limit[equation],
        [(0, most) for most in upper[each]],
    )

    matrix, value = sparse.csc_array(matrix), np.zeros(1)
    flat = (np.append(np.c_[table, [np.inf] * 2], 0.0) for table in (link_price, link_limit))
    linked = np.arange(columns) < 2
    offset = np.where(linked, np.arange(columns), 2) * (links + 1)
    kernels.solve_subproblems(
        20, np.array([0]), np.array([0, rows]), limit, np.where(equation, 0, 1e4),
        np.array([0, columns]), np.arange(columns), 1 + linked, offset, links * linked,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
        price, upper, upper, *flat, value, -rng.random(rows) * (seed % 2), np.zeros(columns),
    )  # fmt: skip
    assert value[0] == pytest.approx(expected.fun if expected.success else np.inf, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("damaged", ["*.nbc", "*.nbi"])
def test_a_damaged_cache_is_made_anew(damaged, tmp_path):
    def load():
        command = [sys.executable, "-c", "import geoplan.network.search.kernels"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)

    load()
    for file in tmp_path.rglob(damaged):
        file.write_bytes(b"")
    load()
    sizes = [file.stat().st_size for file in tmp_path.rglob(damaged)]
    assert sizes
    assert all(sizes)
