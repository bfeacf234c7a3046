import pickle
from pathlib import Path

import numpy as np
import pytest
from judge import rosenbrock
from test_compiled import valley

import fletcher_lc as fl
from fletcher_lc._compiler import fit_layout, layout
from fletcher_lc._drivers import workspace as _workspace

STORED = Path(__file__).with_name("stored")


def test_workspace_goes_on_warm_after_pickling():
    ws, x = fl.workspace([0, 0], [2, 2], [[1, 1]], None, 1.5), np.zeros(2)
    first = fl.solve(valley, x, ws, args=(1.0,))
    copy, y = pickle.loads(pickle.dumps(ws)), x.copy()
    assert fl.solve(valley, x, ws, (1.1,), warm=True) == fl.solve(
        valley, y, copy, (1.1,), warm=True
    )
    assert np.array_equal(x, y) and pickle.loads(pickle.dumps(first)) == first


def test_workspace_of_another_version_is_refused(monkeypatch):
    stored = pickle.dumps(fl.workspace([0], [1]))
    monkeypatch.setattr(_workspace, "_PICKLE_VERSION", "99.0")
    with pytest.raises(ValueError, match="between processes of one version"):
        pickle.loads(stored)


def test_workspace_of_release_0_2_is_refused():
    with pytest.raises(ValueError, match=r"from fletcher_lc 0\.2\.0\+.*rebuild it"):
        pickle.loads((STORED / "workspace-0.2.pickle").read_bytes())


def assert_holds(found, expected):
    if isinstance(expected, dict):
        for name, entry in expected.items():
            assert_holds(found[name] if isinstance(found, dict) else getattr(found, name), entry)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    else:
        np.testing.assert_equal(found, expected)


def test_results_stored_by_version_0_2_open_whole():
    """One file holds a result of each kind, and the other what each held, as dicts of arrays."""
    stored, contents = (
        pickle.loads((STORED / f"{name}-0.2.pickle").read_bytes())
        for name in ("results", "contents")
    )
    assert_holds(stored, contents)
    assert_holds(pickle.loads(pickle.dumps(stored)), contents)
    assert stored["status"] is fl.Status.STALLED and "terminated" in stored["fit"].message
    assert type(stored["fit"]) is fl.FitResult and isinstance(stored["limited"], fl.Result)
    assert "conflict" in repr(stored["infeasible"]) and stored["limited"].gamma.shape == (12, 12)

    def bowl(x):
        return np.arange(1, 13) @ (x - 1) ** 2, 2 * np.arange(1, 13) * (x - 1)

    warm = fl.minimize(bowl, np.zeros(12), jac=True, warm_start=stored["limited"], memory=5)
    assert warm.x == pytest.approx(1, abs=1e-5)
    assert fl.ve03(rosenbrock, stored["ve03"].x, mode=3, state=stored["ve03"].state).success


def test_results_stored_by_version_0_1_open_whole():
    """The file holds one result of each kind for Rosenbrock's function, and is never rewritten."""
    stored = pickle.loads((STORED / "results-0.1.pickle").read_bytes())
    assert stored["solve"].success and stored["batch"].x == pytest.approx(np.ones((1, 2)), abs=1e-5)
    assert (
        list(stored["qp"].x) == [1] and stored["check"].ok and stored["status"] is fl.Status.STALLED
    )
    result, ported = stored["minimize"], stored["ve03"]
    assert "Optimization terminated" in repr(result) and result.history[0].fun == 1
    assert fl.minimize(rosenbrock, result.x, jac=True, warm_start=result).nfev < 6
    again = fl.ve03(rosenbrock, ported.x, mode=3, state=ported.state)
    assert again.success and again.nfev < ported.nfev


def test_slots_compiled_into_users_caches_never_move():
    names = (STORED / "driver-slots.txt").read_text().split()
    assert list(layout.FIELDS)[: len(names)] == names
    assert (
        max(f.slot for name, f in layout.FIELDS.items() if "." not in name) < layout.HEADER == 256
    )


def test_a_fit_needs_no_more_memory_than_users_caches_allocate():
    shared = "n k width depth solver cone scheme loss f_scale precision wants_covariance nfev njev"
    assert list(fit_layout.SLOTS)[:13] == shared.split()
    assert list(fit_layout.BEFORE)[:4] == ["point", "values", "jacobian", "covariance"]
    assert len(fit_layout.SLOTS) <= fit_layout.HEADER == 64
    assert (np.array(fit_layout.ALL) <= (16, 10, 6, 4)).all()


def test_dask_cluster_of_two_processes():
    from dask.distributed import Client

    ws = fl.workspace([0, 0], [9, 9])
    chunks = np.array_split(np.linspace(0.5, 2, 200), 8)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        workers = list(client.scheduler_info()["workers"])
        futures = [
            client.submit(fl.solve_batch, valley, [0, 0], ws, chunk, workers=workers[k % 2])
            for k, chunk in enumerate(chunks)
        ]
        parts = client.gather(futures)
    serial = fl.solve_batch(valley, [0, 0], ws, np.concatenate(chunks), workers=1)
    assert np.array_equal(np.concatenate([part.x for part in parts]), serial.x)
