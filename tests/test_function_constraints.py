"""Constraints given as functions: rounding in them, and rows of one variable."""

import numpy as np
import pytest
from judge import distance_to

import fletcher_lc as fl
from fletcher_lc._scipy.linearise import LinearFunction

single = np.float32
ROUNDINGS = {
    "float32": lambda A, b: lambda x: single(A) @ single(x) - single(b),
    "hidden float32": lambda A, b: lambda x: (A @ single(x).astype(float) - b).tolist(),
    "float32 result": lambda A, b: lambda x: single(A @ x - b),
    "seven decimals": lambda A, b: lambda x: np.round(A @ x - b, 7),
}


@pytest.mark.parametrize("jac", [None, lambda x: np.ones(3)])
def test_sum_in_single_precision(jac):
    budget = {"type": "eq", "fun": lambda x: single(x).sum() - 1, "jac": jac}
    result = fl.minimize(
        distance_to(np.array([1.0, 2, 3])), [0.3] * 3, jac=True, constraints=budget
    )
    assert result.success and result.x == pytest.approx(np.array([-2, 1, 4]) / 3, abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ROUNDINGS)
def test_rounded_rows_are_recovered(name):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = int(rng.choice([1, 3, 40]))
        A, b = rng.uniform(0.5, 2, (3, n)) * rng.choice([-1, 1], (3, n)), rng.normal(size=3)
        start = rng.choice([0, 1, 1e3]) * rng.normal(size=n)
        width, jac = rng.choice([0.1, np.inf]), (lambda x, A=A: A) if seed % 2 else None
        function = ROUNDINGS[name](A, b)
        found = LinearFunction("c", function, jac, start, start - width, start + width)
        x = start + 0.1 * rng.uniform(-1, 1, n)
        error = found.matrix @ x + found.offset - (A @ x - b)
        assert (np.abs(error) <= 3e-7 * (1 + np.abs(A) @ np.abs(x))).all(), seed
        assert found.matrix == pytest.approx(A, rel=2e-6), seed


@pytest.mark.parametrize(
    "function",
    [
        lambda x: single(x).sum() - 1 + 1e-3 * x[0] ** 2,
        lambda x: np.abs(single(x) - single(0.5)).sum(),
        lambda x: np.round(x.sum(), 1),
        lambda x: [single(x).sum(), x[0] + 1e-8 * x[1] ** 2],  # one row's rounding is its own
    ],
)
def test_rounding_does_not_excuse_a_bend(function):
    with pytest.raises(ValueError, match="is not linear"):
        LinearFunction("c", function, None, np.full(3, 0.3), np.zeros(3), np.ones(3))


@pytest.mark.parametrize("floor", [0.0, 1e-10, 1e-30, 0.1])
@pytest.mark.parametrize("start", [0.0, 0.3, -7e5])
@pytest.mark.parametrize("upper", [1.0, np.inf])
def test_bounds_written_as_a_function_give_exact_rows(floor, start, upper):
    limits = np.full(3, -np.inf), np.full(3, upper)
    found = LinearFunction("c", lambda x: x - floor, None, np.full(3, start), *limits)
    assert np.array_equal(found.matrix, np.eye(3)) and (found.offset == -floor).all()
