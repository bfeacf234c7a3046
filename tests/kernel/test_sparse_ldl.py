"""The sparse LDLᵀ by itself, uncompiled, against SciPy and dense elimination."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from fletcher_lc._compiler.jit import interpreted
from fletcher_lc._drivers.sparse import Panels, analyse
from fletcher_lc.kernel.linalg.sparse import numeric


def grid(side):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sp.kronsum(line, line).tocoo()


def quasi_definite(seed, n, m, density):
    """The lower triangle of [BᵀB, Aᵀ; A, 0], and a diagonal to add."""
    rng = np.random.default_rng(seed)
    A, B = (sp.random(rows, n, density, random_state=rng) for rows in (m, n // 2))
    K = sp.bmat([[B.T @ B, A.T], [A, sp.coo_matrix((m, m))]])
    return sp.tril(K).tocoo(), np.r_[rng.uniform(0.1, 1, n), -rng.uniform(0.1, 1, m)]


def factorised(lower, diagonal):
    panels = Panels(analyse(len(diagonal), lower.row, lower.col))
    f = panels.place_in(np.zeros(panels.length))
    np.add.at(f.values, f.places, lower.data)
    interpreted(numeric.factorise_panels)(f, diagonal)
    return f


@pytest.mark.parametrize(
    "n, m, density", [(1, 3, 1.0), (30, 10, 0.0), (60, 40, 0.02), (60, 60, 0.08), (70, 18, 0.5)]
)
def test_a_solve_agrees_with_a_dense_one(n, m, density):
    lower, diagonal = quasi_definite(n, n, m, density)
    K = (lower + sp.tril(lower, -1).T).toarray() + np.diag(diagonal)
    f, b = factorised(lower, diagonal), np.cos(np.arange(n + m))
    x = b.copy()
    interpreted(numeric.solve_panels)(f, x)
    np.testing.assert_allclose(x, np.linalg.solve(K, b), atol=1e-10)
    assert f.wrong_pivots == 0 and (f.pivots > 0).sum() == n


def test_negative_curvature_shows_and_a_singular_matrix_does_not():
    ones = sp.tril(np.ones((4, 4))).tocoo()
    assert factorised(ones, np.full(4, 1e-30)).wrong_pivots == 0
    assert factorised(sp.coo_matrix(ones - 0.01 * sp.eye(4)), np.full(4, 1e-30)).wrong_pivots


@pytest.mark.parametrize("seed", range(6))
def test_column_counts_are_those_of_elimination(seed):
    lower, _ = quasi_definite(seed, 90, 60, 0.01 + 0.005 * seed)
    a = analyse(150, lower.row, lower.col)
    assert sorted(a.order) == list(range(150))
    filled = ((lower + lower.T).toarray() != 0)[np.ix_(a.order, a.order)] | np.eye(150, dtype=bool)
    for k in range(150):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k:, k])
    np.testing.assert_array_equal(a.counts, np.tril(filled).sum(0))


@pytest.mark.parametrize("K", [grid(60), quasi_definite(0, 1200, 800, 0.002)[0]])
def test_fill_is_no_worse_than_superlus_minimum_degree(K):
    size = K.shape[0]
    whole = (abs(K) + abs(K.T) + 1e3 * sp.eye(size)).tocsc()
    peer = splu(whole, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    assert analyse(size, K.row, K.col).counts.sum() <= 1.15 * peer.L.nnz


def test_a_tight_pool_changes_nothing():
    K = grid(30)
    tight = analyse(900, K.row, K.col, pool=K.nnz)
    np.testing.assert_array_equal(tight.order, analyse(900, K.row, K.col).order)


def test_a_dense_row_comes_last_and_fills_nothing():
    a = analyse(5000, np.full(5000, 17), np.arange(5000))
    assert a.order[-1] == 17 and a.counts.sum() == 2 * 5000 - 1
