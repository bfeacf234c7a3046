"""The behaviour in the VE03 specification, section by section."""

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from judge import distance_to, quadratic, rosenbrock
from numba import njit

import fletcher_lc as fl

# Hock-Schittkowski 76 in VE03's form. Bound 3 and the first constraint, number 9, are active.
HS76 = PROBLEMS[76]
LIMITS = {"bdl": np.zeros(4), "bdu": np.full(4, 1e30), "c": -HS76.A.T, "d": -HS76.A_upper}


class Watched:
    def __init__(self, funct):
        self.funct, self.points, self.values = funct, [], []

    def __call__(self, x):
        f, g = self.funct(x)
        self.points.append(x)
        self.values.append(f)
        return f, g


def test_results_on_exit():
    funct, x = Watched(HS76.fg), HS76.x0.copy()
    r = fl.ve03(funct, x, **LIMITS)
    assert r.success and r.status == 0 and r.x == pytest.approx(HS76.x, abs=1e-6)
    assert r.f == HS76.fg(r.x)[0] == pytest.approx(min(funct.values), abs=1e-14)
    assert np.array_equal(r.g, HS76.fg(r.x)[1])
    assert r.cn == pytest.approx(LIMITS["c"].T @ r.x - LIMITS["d"])
    assert r.k == 2 and list(r.lt) == [3, 9]
    assert (
        np.array_equal(r.gm, r.gm.T) and r.nfev == len(funct.points) and np.array_equal(x, HS76.x0)
    )
    assert (np.array(funct.points) >= 0).all() and (
        funct.points @ LIMITS["c"] >= LIMITS["d"] - 1e-12
    ).all()


def test_index_numbers_and_no_general_constraints():
    r = fl.ve03(
        distance_to(np.array([-9.0, 9, 0.5])), [0, 0, 0], bdl=[-1, -1e30, 0], bdu=[1e30, 1, 1]
    )
    assert list(r.lt) == [1, 5] and r.cn.shape == (0,)


def test_jitted_funct():
    r = fl.ve03(njit(lambda x: (((x - 2) ** 2).sum(), 2 * (x - 2))), [0, 0], bdu=[1, 5])
    assert r.x == pytest.approx([1, 2])


def test_size_limits_are_gone():
    rng = np.random.default_rng(0)
    c, target = rng.normal(size=(80, 300)), rng.normal(size=80)
    r = fl.ve03(distance_to(target), np.zeros(80), c=c, d=-np.ones(300))
    assert r.success and r.x == pytest.approx(
        fl.find_feasible(target, A=c.T, A_lower=-1).x, abs=1e-6
    )


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"x": [-1, 0, 1, 0]}, "mode 1 needs a feasible x"),
        ({"x": [9, 9, 9, 9]}, "mode 1 needs a feasible x"),
        ({"k": 1, "ke": 1, "lt": [9]}, "mode 1 needs k == 0 and ke == 0"),
        ({"k": 1, "lt": [9]}, "mode 1 needs k == 0"),
        ({"mode": 4}, "mode must be"),
        ({"mode": 3}, "mode 3 needs the state"),
        ({"mode": 2, "k": 1, "ke": 2, "lt": [1, 2]}, "ke <= k"),
        ({"mode": 2, "k": 1}, "lt must begin"),
        ({"mode": 2, "k": 1, "lt": [0]}, "lt must begin"),
        ({"mode": 2, "k": 1, "lt": [12]}, "between 1 and 11"),
        ({"mode": 2, "k": 1, "ke": 1, "lt": [5]}, "limit is infinite"),
        ({"c": HS76.A}, "c must have 4 rows"),
        ({"d": [1, 2]}, "d must have 3 entries"),
        ({"d": None}, "c and d"),
        ({"bdl": [0, 0]}, "bdl must have 4"),
        ({"bdu": [-1] * 4}, "bdl must not exceed bdu"),
        ({"gm": np.triu(np.ones((4, 4)))}, "gm must be finite and symmetric"),
        ({"s": [1, 1, 1, 0]}, "s must be positive"),
        ({"hk": 0}, "hk"),
        ({"hh": -1}, "hh"),
        ({"eps": 0}, "eps"),
        ({"maxfn": 0}, "maxfn"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        fl.ve03(**{"funct": HS76.fg, "x": HS76.x0, **LIMITS, **keywords})


def test_mode_2_finds_a_feasible_point():
    funct = Watched(HS76.fg)
    assert fl.ve03(funct, [-9, 9, -9, 9], **LIMITS, mode=2).x == pytest.approx(HS76.x, abs=1e-6)
    assert (funct.points @ LIMITS["c"] >= LIMITS["d"] - 1e-12).all()


@pytest.mark.parametrize(
    "lt, expected", [([5], [0, 1]), ([1], [-3, 4]), ([4], [2, 5]), ([5, 2], [4, -3])]
)
def test_any_bound_or_constraint_can_be_an_equality(lt, expected):
    limits = {"bdl": [-3, -3], "bdu": [5, 5], "c": [[1], [1]], "d": [1]}
    r = fl.ve03(
        distance_to(np.array([2.0, 3])), [0, 0], **limits, k=len(lt), ke=len(lt), lt=lt, mode=2
    )
    assert r.x == pytest.approx(expected, abs=1e-7) and list(r.lt[: len(lt)]) == lt


@pytest.mark.parametrize("guess", [[3, 9], [1, 2], [1, 2, 3, 4, 10, 5]])
def test_guess_sets_the_first_point_but_not_the_solution(guess):
    funct = Watched(HS76.fg)
    r = fl.ve03(funct, HS76.x0, **LIMITS, k=len(guess), lt=[*guess, 0, 0], mode=2)
    assert r.x == pytest.approx(HS76.x, abs=1e-6)
    if guess == [3, 9]:
        assert funct.points[0][2] == 0 and HS76.A[0] @ funct.points[0] == pytest.approx(5)


def test_mode_3_goes_on_in_fewer_evaluations():
    limits = {"bdl": np.zeros(4), "c": -np.ones((4, 1)), "d": [-3], "k": 1, "ke": 1, "lt": [9]}
    first = fl.ve03(rosenbrock, np.zeros(4), **limits, mode=2)

    def changed(x):
        return rosenbrock(x - 0.01)

    fresh = fl.ve03(changed, first.x, **limits, mode=2)
    undisturbed = {"gm": first.gm, "k": first.k, "lt": first.lt, "hk": first.hk}
    for passed in (limits, limits | undisturbed, limits | {"k": 0, "ke": 0}):
        warm = fl.ve03(changed, first.x, **passed, mode=3, state=first.state)
        assert (
            warm.success and warm.x == pytest.approx(fresh.x, abs=2e-6) and warm.nfev < fresh.nfev
        )
    for change in (
        {"d": [-2]},
        {"bdu": np.ones(4)},
        {"c": None, "d": None, "k": 0, "ke": 0},
        {"lt": [1]},
    ):
        with pytest.raises(ValueError, match="constraints of the earlier call"):
            fl.ve03(changed, first.x, **limits | change, mode=3, state=first.state)


@pytest.mark.parametrize("gm", [np.zeros((2, 2)), np.eye(2), [[1, 5], [5, -3]]])
@pytest.mark.parametrize("update", ["psb", "sr1", "bfgs", "hybrid"])
def test_any_symmetric_gm_is_improved(gm, update):
    r = fl.ve03(rosenbrock, [-1.2, 1], gm=gm, update=update)
    assert r.success and r.x == pytest.approx(1, abs=1e-6)
    hessian = np.array([[802, -400], [-400, 200]])
    assert np.linalg.norm(r.gm - hessian) < 0.5 * np.linalg.norm(gm - hessian)


def test_exact_gm_takes_one_step_and_psb_is_the_default():
    H = np.array([[4.0, 1], [1, 3]])
    r = fl.ve03(quadratic(H, np.ones(2)), [1, 1], gm=H, hk=9, maxfn=2)
    assert r.x == pytest.approx(np.linalg.solve(H, -np.ones(2)))
    assert np.array_equal(
        fl.ve03(rosenbrock, [0, 0]).gm, fl.ve03(rosenbrock, [0, 0], update="psb").gm
    )


def test_hk_bounds_the_first_scaled_change_and_hh_every_one():
    funct, s = Watched(distance_to(np.array([5.0, 1]))), np.array([1, 0.3])
    r = fl.ve03(funct, [0, 0], gm=np.zeros((2, 2)), s=s, hk=0.01, hh=0.2)
    steps = np.diff(funct.points, axis=0) / s
    assert (
        r.success and steps[0] == pytest.approx(0.01) and np.abs(steps).max() == pytest.approx(0.2)
    )
    assert 0.01 < r.hk <= 0.2


def test_hk_is_raised_to_twice_eps():
    funct = Watched(distance_to(np.ones(1)))
    fl.ve03(funct, [0], gm=[[0]], hk=1e-9, eps=1e-3)
    assert funct.points[1] == pytest.approx(2e-3)


@pytest.mark.parametrize("s", [np.ones(2), np.array([1, 1e-3])])
def test_eps_is_the_absolute_accuracy_of_the_scaled_variables(s):
    def funct(x):
        f, g = rosenbrock(x / s - 100)
        return f, g / s

    counts = []
    for eps in (1e-1, 1e-4, 1e-9):
        r = fl.ve03(funct, 100 * s, s=s, eps=eps, hk=0.2)
        assert r.success and np.abs(r.x / s - 101).max() <= eps
        counts.append(r.nfev)
    assert counts == sorted(counts) and counts[0] < counts[-1]


@pytest.mark.parametrize("maxfn", [1, 2, 9])
def test_maxfn_is_never_exceeded(maxfn):
    funct = Watched(rosenbrock)
    r = fl.ve03(funct, [-1.2, 1], maxfn=maxfn)
    assert (
        len(funct.points) == maxfn
        and r.status == fl.Status.MAX_EVALUATIONS
        and "maxfn" in r.message
    )
    assert r.f == min(funct.values) and np.array_equal(r.g, rosenbrock(r.x)[1])


def test_printing(capsys):
    c, x = np.eye(10, 9), np.zeros(10)
    r = fl.ve03(rosenbrock, x, c=c, d=-np.ones(9), iprint=7)
    entry, *lines = capsys.readouterr().out.split("\n")[:-1]
    rows = [[float(word) for word in line.split()] for line in lines]
    blocks = r.nit // 7 + 2
    assert entry == "\fENTRY TO VE03"
    assert [len(row) for row in rows] == [2, 1, 8, 2, 8, 2] * blocks + [8, 1]
    assert [row[0] for row in rows[: 6 * blocks : 6]] == [*range(0, r.nit + 1, 7), r.nit]
    assert sum(rows[:6], []) == [0, 1, rosenbrock(x)[0], *x, *rosenbrock(x)[1]]
    assert sum(rows[-8:], []) == pytest.approx([r.nit, r.nfev, r.f, *r.x, *r.g, *r.cn], rel=1e-7)


def test_no_cn_is_printed_without_constraints(capsys):
    fl.ve03(rosenbrock, [0, 0], iprint=1000)
    assert len(capsys.readouterr().out.split("\n")[:-1]) == 1 + 4 + 4


@pytest.mark.parametrize("iprint, printed", [(0, ""), (1, "\fENTRY TO VE03\nNO FEASIBLE POINT\n")])
def test_no_feasible_point(iprint, printed, capsys):
    funct = Watched(rosenbrock)
    r = fl.ve03(funct, [0, 0], bdu=[1, 1], c=[[1], [1]], d=[3], mode=2, iprint=iprint)
    assert r.status == fl.Status.INFEASIBLE and funct.points == [] and list(r.lt) == [3, 4, 5]
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize("number", [1, 5, 35, 37, 38, 62, 76])
def test_single_precision(number):
    p = PROBLEMS[number]

    def funct(x):
        assert x.dtype == np.float32 and (p.lower <= x).all() and (x <= p.upper).all()
        f, g = p.fg(x.astype(float))
        return np.float32(f), g.astype(np.float32)

    c, d = np.vstack([p.A, -p.A]).T, np.r_[p.A_lower, -p.A_upper]
    limits = map(np.float32, (p.x0, p.lower, p.upper, c[:, d > -np.inf], d[d > -np.inf]))
    r = fl.ve03(funct, *limits, mode=2)
    assert r.success and r.x == pytest.approx(p.x, abs=1e-3)
    assert {np.asarray(v).dtype for v in (r.x, r.f, r.g, r.gm, r.cn, r.hk)} == {
        np.dtype(np.float32)
    }
