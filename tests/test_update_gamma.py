"""`update_gamma` against the textbook formulas, in Python and inside `@njit`."""

import numpy as np
import pytest
from numba import TypingError, config, njit
from test_processes import output, start

from fletcher_lc import update_gamma

compiled = njit(lambda G, s, y, work, update: update_gamma(G, s, y, work, update))
both = pytest.mark.parametrize("call", [update_gamma, compiled], ids=["python", "njit"])

LEARNING = """
import numpy as np
from numba import njit
from numba.core.runtime import rtsys
from fletcher_lc import update_gamma

@njit(cache=True)
def learn(gamma, steps, changes, work, count):
    for k in range(count):
        update_gamma(gamma, steps[k], changes[k], work)

gamma, steps, H, work = np.eye(4), np.eye(4), np.diag([0.5, 0.1, 2, 3]), np.empty(64)
learn(gamma, steps, H, work, 0)
for count in (0, 4):
    before = rtsys.get_allocation_stats().alloc
    learn(gamma, steps, H, work, count)
    print(rtsys.get_allocation_stats().alloc - before)
print(np.allclose(gamma, H), sum(learn.stats.cache_hits.values()))
"""


def sr1(G, s, y):
    r = y - G @ s
    return G + np.outer(r, r) / (r @ s)


def bfgs(G, s, y):
    return G + np.outer(y, y) / (y @ s) - np.outer(G @ s, G @ s) / (s @ G @ s)


def psb(G, s, y):
    r = y - G @ s
    return G + (np.outer(r, s) + np.outer(s, r)) / (s @ s) - (r @ s) * np.outer(s, s) / (s @ s) ** 2


def hybrid(G, s, y):
    keeps_curvature = np.linalg.det(sr1(G, s, y)) >= 0.01 * np.linalg.det(G)
    return sr1(G, s, y) if keeps_curvature or y @ s <= 0 else bfgs(G, s, y)


def pair(seed):
    rng, n = np.random.default_rng(seed), 1 + seed % 13
    root, s = rng.normal(size=(n, n)), rng.normal(size=n)
    G = root @ root.T / n + np.eye(n)
    return G, s, rng.uniform(0.3, 3, n) * s


@both
@pytest.mark.parametrize("formula", [sr1, bfgs, psb, hybrid])
def test_formula_with_the_least_work_and_litter_in_it(call, formula):
    took_bfgs = set()
    for seed in range(60):
        G, s, y = pair(seed)
        gamma, size = G.copy(), (len(s) + 4) * (len(s) + 4 if formula is hybrid else 4)
        work = np.full(size + 8, np.nan)
        assert call(gamma, s, y, work[:size], formula.__name__) is True
        assert gamma == pytest.approx(formula(G, s, y)) and np.array_equal(gamma, gamma.T)
        assert np.isnan(work[size:]).all() and np.array_equal((s, y), pair(seed)[1:])
        took_bfgs.add(np.allclose(gamma, bfgs(G, s, y)) and not np.allclose(gamma, sr1(G, s, y)))
    assert formula is not hybrid or took_bfgs == {True, False}


@pytest.mark.parametrize("update", ["sr1", "hybrid"])
def test_n_steps_recover_an_indefinite_hessian(update):
    H, gamma = np.diag([3.0, 2.0, -4.0]) + 0.1, np.eye(3)
    for s in np.eye(3):
        update_gamma(gamma, s, H @ s, np.empty(49), update)
    assert gamma == pytest.approx(H)


def test_bfgs_stays_positive_definite_on_negative_curvature():
    gamma = np.eye(2)
    assert update_gamma(gamma, [1, 0], [-1, 1], np.empty(24), "bfgs")
    assert np.linalg.eigvalsh(gamma).min() > 0


@pytest.mark.parametrize("update", ["hybrid", "sr1", "bfgs", "psb"])
@pytest.mark.parametrize(
    "s, y", [([1, 2], [1, 2]), ([0, 0], [1, 2]), ([1e-300, 0], [1e300, 1e300])]
)
def test_nothing_to_learn_leaves_gamma_alone(update, s, y):
    gamma = np.eye(2)
    assert update_gamma(gamma, s, y, np.empty(36), update) is False
    assert np.array_equal(gamma, np.eye(2))


@both
def test_flat_gamma(call):
    G, s, y = pair(5)
    gamma = G.flatten()
    call(gamma, s, y, np.empty(100), "psb")
    assert gamma == pytest.approx(psb(G, s, y).ravel())


def test_block_of_a_larger_matrix():
    (G, s, y), whole = pair(2), np.zeros((5, 5))
    whole[1:4, 1:4] = G
    update_gamma(whole[1:4, 1:4], s, y, np.empty(49))
    assert whole == pytest.approx(np.pad(hybrid(G, s, y), 1))


@both
@pytest.mark.parametrize(
    "changes, words",
    [
        ({"gamma": np.eye(3)}, "gamma must have a row"),
        ({"gamma": np.ones((1, 4))}, "gamma must have a row"),
        ({"gamma": np.tri(2)}, "gamma must be finite and symmetric"),
        ({"gamma": np.diag([1, np.inf])}, "gamma must be finite and symmetric"),
        ({"step": np.array([1, np.nan])}, "step and change must be finite"),
        ({"change": np.ones(3)}, "same number of entries"),
        ({"work": np.empty(35)}, "work must have at least"),
        ({"update": "dfp"}, "update must be one of"),
    ],
)
def test_bad_value_is_named_and_gamma_is_kept(call, changes, words):
    given = {"gamma": np.eye(2), "step": np.ones(2), "change": np.array([3.0, 1])}
    given |= {"work": np.empty(36), "update": "hybrid"} | changes
    before = given["gamma"].copy()
    with pytest.raises(ValueError, match=words):
        call(*given.values())
    assert np.array_equal(given["gamma"], before)


@both
def test_work_may_adjoin_the_data_but_not_overlap_it(call):
    memory = np.ones(38)
    with pytest.raises(ValueError, match="work must share no memory"):
        call(np.eye(2), memory[:2], np.full(2, 2.0), memory[1:], "hybrid")
    assert (memory == 1).all()
    assert call(np.eye(2), memory[:2], np.full(2, 2.0), memory[2:], "hybrid")


@both
@pytest.mark.parametrize(
    "gamma, step, work, words",
    [
        (np.eye(2, dtype=int), np.ones(2), np.empty(36), "gamma must be a writable float64"),
        (np.broadcast_to(1.0, (2, 2)), np.ones(2), np.empty(36), "gamma must be a writable"),
        (np.eye(2), np.ones(2), np.empty(72)[::2], "work must be a writable, contiguous"),
        (np.eye(2), np.ones((2, 1)), np.empty(36), "step and change must be one-dimensional"),
    ],
)
def test_bad_type_is_named(call, gamma, step, work, words):
    with pytest.raises((TypeError, ValueError, TypingError), match=words):
        call(gamma, step, np.ones(2), work, "sr1")


@pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
def test_cached_loop_allocates_nothing(tmp_path):
    (tmp_path / "learning.py").write_text(LEARNING)
    for hits in "01":
        printed = output(start(tmp_path, "learning.py", NUMBA_NRT_STATS="1"))
        idle, busy, *rest = printed.split()
        assert idle == busy and rest == ["True", hits]
