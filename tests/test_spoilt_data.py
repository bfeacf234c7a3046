"""Rounding residue, far starts and stand-ins for infinity change no verdict."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import spoiling
from judge import assert_feasible, assert_proves_infeasibility, distance_to, problem

import fletcher_lc as fl

inf, E = np.inf, 0.1 + 0.2 - 0.3
ORIGIN = distance_to(np.zeros(3))
RAMP = np.diff(np.eye(4), axis=0)
CASES = {
    "residue beside a row": problem(
        ORIGIN,
        [0, 0, 0],
        0,
        inf,
        [[1, -1, 0], [0, 1, 0], [0, 0, 1]],
        [E, 2, 1],
        [E, 2, inf],
        x=[2, 2, 1],
    ),
    "residue in a chain": problem(
        ORIGIN, [0, 0, 0], 0, inf, [[1, -1, 0], [0, 1, -1]], [E, 1], [E, 1], x=[1, 1, 0]
    ),
    "residue in the start": problem(
        distance_to(np.array([1, 1, 1, -1])),
        [1e-17, 1e-17, 0.2, 0.2],
        -1,
        1,
        RAMP,
        -0.2,
        0.2,
        x=[0.8, 0.6, 0.4, 0.2],
    ),
    "far start": problem(
        distance_to(np.array([3, 1, 0])), [-3e11, 0.6, -3], A=[0, 1, 0], A_upper=0, x=[3, 0, 0]
    ),
    "residue in A": problem(
        ORIGIN,
        [0, 0, 0],
        0,
        inf,
        [[np.cos(np.pi / 2), 1, 0], [1, -1, np.sin(np.pi)]],
        [1, 0],
        [1, 0],
        x=[1, 1, 0],
    ),
    "nothing but residue": problem(
        distance_to(np.ones(3)), [0, 0, 0], 0, inf, [1, 1, 0], -E, -E, x=[0, 0, 1]
    ),
    "residue beside a tiny start": problem(
        distance_to(np.array([-1, -1])), [-3e-8, 0], -1, 0, [1, 9e-14], 0, 0, x=[0, -1]
    ),
    "residue as the only size": problem(
        distance_to(np.ones(3)), [0, 0, 0], 0, inf, [1, -1, 0], E, E, x=[1, 1, 1]
    ),
}


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize("name", CASES)
def test_small_cases(name, memory, jac):
    result = CASES[name].minimize(jac=jac, options={"memory": memory})
    assert result.success and result.x == pytest.approx(CASES[name].x, abs=1e-6)


def test_control_loop_that_starts_cold_from_its_shifted_answer():
    x, ramp = np.zeros(10), np.diff(np.eye(10), axis=0)
    for step in range(500):
        target = np.sign(np.sin(0.21 * (step + np.arange(10))))
        p = problem(distance_to(target), np.r_[x[1:], x[-1]], -1, 1, ramp, -0.2, 0.2)
        result = p.minimize()
        assert result.success
        assert result.x == pytest.approx(fl.find_feasible(target, *p.constraints).x, abs=1e-6)
        x = result.x


KNOWN_STALL = (spoiling.by_values, 1334)


@pytest.mark.xfail(reason="where residue alone leaves room, f is never seen to vary")
def test_feasible_set_of_rounding_size():
    assert spoiling.fault(*KNOWN_STALL) is None


@pytest.mark.parametrize("driver", spoiling.DRIVERS)
@pytest.mark.parametrize("first", range(0, 2000, 500))
def test_spoilt_problems_keep_their_solutions(driver, first):
    seeds = [seed for seed in range(first, first + 500) if (driver, seed) != KNOWN_STALL]
    faults = {seed: spoiling.fault(driver, seed) for seed in seeds}
    assert not {seed: fault for seed, fault in faults.items() if fault}


@pytest.mark.parametrize("driver", spoiling.DRIVERS[:4])
@pytest.mark.parametrize("seed", [3011, 3034, 5295, 6828, 7916, 8641, 16489, 24555, 34807])
def test_rare_combinations(driver, seed):
    """Denormal gradients and steps, and residue that binds only in the units of a far start."""
    assert spoiling.fault(driver, seed) is None


@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize("mixture", [spoiling.from_afar, spoiling.from_near_zero])
def test_misleading_starts_give_no_false_success_from_values(mixture, memory):
    driver = partial(spoiling.by_values, options={"memory": memory})
    faults = [spoiling.fault(driver, seed, mixture) for seed in range(1000)]
    assert set(faults) <= {None, "STALLED"} and faults.count("STALLED") <= 2


MISLEADING = {
    "slope of a fixed variable": (spoiling.spoil, 1175),
    "prediction that cancels": (spoiling.spoil, 4083),
    "sizes outdated by a probe": (spoiling.spoil, 24555),
    "residue alone keeps the working set independent": (spoiling.spoil, 32474),
    "a move of 1e-40 leaves a vast curvature": (spoiling.spoil, 79307),
    "a limit far from x seems to have no room": (spoiling.from_afar, 1067850),
    "an edge is tilted through a thin wedge": (spoiling.from_afar, 1074614),
    "phase 1 leaves rounding error for a size": (spoiling.from_afar, 1087950),
    "an outdated size with no row held": (spoiling.from_afar, 1007867),
    "the error of differences passes for an effect": (spoiling.from_near_zero, 2002204),
    "conjugate directions magnify that error": (spoiling.from_near_zero, 2057592),
    "residue makes a bound seem an equality": (spoiling.from_near_zero, 2039952),
    "slopes from units in which residue binds": (spoiling.from_near_zero, 2017473),
    "conjugate directions miss a variable": (spoiling.from_near_zero, 347),
    "slopes from units that hid a variable": (spoiling.from_near_zero, 19391),
}


@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize("name", MISLEADING)
def test_wrong_size_hides_no_slope(name, memory, request):
    if memory and name == "slopes from units in which residue binds":
        request.applymarker(pytest.mark.xfail(reason="a coefficient of 3e-14 is taken to bind"))
    mixture, seed = MISLEADING[name]
    driver = partial(spoiling.by_values, options={"memory": memory})
    assert spoiling.fault(driver, seed, mixture) is None


@pytest.mark.parametrize("first", range(0, 1000, 500))
def test_spoilt_conflicts_keep_their_proofs(first):
    for seed in range(first, first + 500):
        p = spoiling.spoilt_conflict(seed)
        result = fl.find_feasible(p.x0, *p.constraints) if seed % 2 else p.minimize()
        if result.status == fl.Status.INFEASIBLE:
            assert_proves_infeasibility(p, result)
        else:  # residue in A can open a way out, very far away
            assert_feasible(p, result.x)
            assert np.abs(result.x).max() > 1e6


@pytest.mark.parametrize("size", [1e6, 1e12, 1e20])
def test_large_variable_does_not_loosen_another_row(size):
    p = problem(distance_to(np.array([size, 0, 0])), [size, 0, 0], A=[0, 1, 1], A_lower=1e-3)
    for scale in (None, [size] * 3):
        assert p.minimize(scale=scale).x[1:].sum() >= 1e-3 - 1e-9
    conflict = replace(p.with_rows([0, 1, 1], -inf, 0))
    assert_proves_infeasibility(conflict, conflict.minimize())


def test_variable_in_units_that_pass_for_residue():
    p = problem(None, [0, 0], upper=[0, inf], A=[1, 1e-17], A_lower=1)
    result = fl.find_feasible(p.x0, *p.constraints)
    assert result.success and p.A @ result.x >= 1 - 1e-9


@pytest.mark.parametrize("size", [1e-6, 1e-9, 1e-11])
def test_conflict_in_tiny_units_is_no_hair(size):
    p = problem(distance_to(np.zeros(2)), [0, 0], 0, size, [1, 1], 3 * size)
    assert_proves_infeasibility(p, p.minimize())
