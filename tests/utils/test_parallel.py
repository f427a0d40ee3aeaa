"""Threads and clusters."""

import multiprocessing

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cre_bayes._utils.parallel import Runner
from tests.helpers import fit, quick_bcf


def test_a_pools_worker_gets_its_threads(monkeypatch, recwarn):
    monkeypatch.setattr(multiprocessing.current_process(), "_config", {"daemon": True})
    assert Runner.create(2, False).threads == 2 and not recwarn


def test_a_client_without_workers_is_announced_and_n_jobs_opts_out():
    from distributed import Client, LocalCluster

    local = {"processes": False, "dashboard_address": None}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        assert Runner.create(-1, False).client is None
        with pytest.warns(UserWarning, match="Waiting for the Dask cluster.*n_jobs"):
            assert Runner.create(None, False).client is client


def thread_counts(_=None):
    return {each["num_threads"] for each in threadpool_info()}


def test_every_task_has_one_thread_and_the_users_setting_comes_back():
    with threadpool_limits(2):
        before = thread_counts()
        assert Runner(2).map(thread_counts, range(8), "") == [{1}] * 8
        assert thread_counts() == before


def test_the_number_of_threads_moves_no_digit(study, unshared):
    def answers(threads):
        with threadpool_limits(threads):
            result = fit(study.data, quick_bcf(), {"n_jobs": threads, "search": "all"})
            return result.summary(), result.modifiers(), result.rule_posterior().rules

    for one, two in zip(answers(1), answers(2), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)
