import _thread
import multiprocessing
import signal
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from skcumtest import CombinedInteractionTest, CumulativeProcessTest
from skcumtest._resampling import draws, passes
from skcumtest._resampling.workers import Workers
from tests.support import fit, small_trial


def results(p, **params):
    test = fit(*small_trial(p=p), **params)
    return np.r_[
        test.pvalues_,
        test.adjusted_pvalues_,
        test.scores_,
        test.global_pvalue_,
        test.summary()["covariate"].tolist(),
    ]


@pytest.mark.parametrize("p", [1, 5, 70])
@pytest.mark.parametrize(
    "params",
    [
        {"n_permutations": "auto"},
        {"n_permutations": 19},
        {"null": "sign"},
        {"null": "order"},
        {"correction": "westfall_young"},
    ],
)
def test_results_do_not_depend_on_n_jobs(p, params):
    for n_jobs in 2, 25:
        assert_array_equal(results(p, n_jobs=n_jobs, **params), results(p, **params))


def test_results_do_not_depend_on_the_size_of_tasks(monkeypatch):
    expected = results(40, correction="westfall_young")
    monkeypatch.setattr(passes, "_TASK_STEPS", 20_000)
    monkeypatch.setattr(draws, "_BLOCK_BYTES", 1)
    assert_array_equal(results(40, correction="westfall_young"), expected)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_processes_give_the_same_results(backend):
    with joblib.parallel_config(backend=backend):
        found = [results(p, n_jobs=2) for p in (3, 70)]
    assert_array_equal(np.concatenate(found), np.r_[results(3), results(70)])


def test_dask_gives_the_same_results_even_if_a_worker_is_lost(tmp_path):
    from distributed import Client, LocalCluster

    marker = tmp_path / "worker was killed"

    second_marker = tmp_path / "and again"

    def fatal_once(paths, positions):
        import os

        from distributed import get_worker

        if paths.shape[0] > 1 and get_worker().name == 0 and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.abs(paths).max(axis=1)

    def fatal_again(paths, positions):
        import os

        from distributed import get_worker

        if get_worker() and not second_marker.exists():  # The first call is beside the tables.
            second_marker.touch()
            os._exit(1)
        return np.abs(paths).max(axis=1)

    large = small_trial(n=4000, p=140)  # Its tables take three tasks.
    in_groups = {"max_cuts": 20, "correction": "none"}
    trial, params = small_trial(p=70), {"n_permutations": 1999, "random_state": 0}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = [results(p) for p in (3, 70)]
        survived = CumulativeProcessTest(fatal_once, **params).fit(*trial)
        client.wait_for_workers(2)  # With one, the work would stay in this process.
        grouped = CumulativeProcessTest(fatal_again, **params, **in_groups).fit(*large)
        assert Workers(None).n_local == 1  # The cluster's threads need none of this memory.
        assert joblib.Parallel(2)([joblib.delayed(lambda: Workers(-1).count)()] * 2) == [1, 1]
    assert marker.exists()
    assert_array_equal(np.concatenate(found), np.r_[results(3), results(70)])
    local = CumulativeProcessTest(lambda paths, _: np.abs(paths).max(axis=1), **params).fit(*trial)
    assert_array_equal(survived.pvalues_, local.pvalues_)
    assert second_marker.exists()
    assert grouped.max_cuts_ == 20
    assert_array_equal(grouped.pvalues_, local.set_params(**in_groups).fit(*large).pvalues_)


def count():
    return Workers(-1).count


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_no_oversubscription_inside_a_parallel_search(backend):
    assert count() == joblib.cpu_count()
    outer = max(2, joblib.cpu_count())
    assert joblib.Parallel(outer, backend=backend)([joblib.delayed(count)()] * 2) == [1, 1]


def test_threads_work_in_a_daemonic_process(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert Workers(2).count == 2


def test_a_workers_error_reaches_the_user_as_it_is():
    def failing(paths, positions):
        return paths.max(axis=1) * (np.nan if len(paths) > 1 else 1)

    with pytest.raises(ValueError, match="statistic returned NaN"):
        CumulativeProcessTest(failing, n_permutations=9999, n_jobs=2).fit(*small_trial())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_no_fitted_attribute(n_jobs, request):
    # A process that was started in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    once = threading.Lock()

    def interrupting(paths, positions):
        if len(paths) > 1 and once.acquire(blocking=False):
            _thread.interrupt_main()
        return paths.max(axis=1)

    test = CumulativeProcessTest(interrupting, n_permutations=99_999, n_jobs=n_jobs)
    with pytest.raises(KeyboardInterrupt):
        test.fit(*small_trial())
    with pytest.raises(NotFittedError):
        test.summary()


def test_only_verbose_shows_a_bar(capsys):
    fit(*small_trial())
    assert capsys.readouterr() == ("", "")
    fit(*small_trial(), verbose=1)
    assert "199 draws for 3 covariates: 100%" in capsys.readouterr().err


def test_a_request_too_large_for_memory_is_refused():
    with pytest.raises(
        MemoryError, match=r"needs about .* GiB .* the limit here is .* Lower n_permutations"
    ):
        CombinedInteractionTest(n_permutations=10**13).fit(*small_trial())


def test_a_backend_that_returns_lists_is_given_a_few_tasks_at_a_time():
    tasks = iter([(-k,) for k in range(30)])
    with joblib.parallel_config(backend="multiprocessing"):
        results = Workers(2).map(abs, tasks, 30)
        assert next(results) == 0
        assert 20 < len(list(tasks)) < 30
        results.close()
