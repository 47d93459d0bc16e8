"""Each step of an overlap runs on a thread that outlives it, as those of a host's pool do."""

from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest
from threadpoolctl import ThreadpoolController

from survopt.base.threads import blas_threads_for

BLAS = ThreadpoolController().select(user_api="blas")
# SCS, which other tests import, brings a BLAS that has no threads and so takes no limit.
BLAS.lib_controllers = [
    lib for lib in BLAS.lib_controllers if lib.info().get("threading_layer") != "disabled"
]


def counts():
    return {lib.num_threads for lib in BLAS.lib_controllers}


@pytest.fixture
def pools():
    """Three threads, with BLAS at three threads and under nobody's control."""
    before = max(counts())

    def set_to(count):
        with ThreadPoolExecutor(1) as passing:
            passing.submit(BLAS.limit, limits=count).result()

    set_to(3)
    if counts() != {3}:
        pytest.skip("this BLAS has no limit for the whole process")
    threads = [ThreadPoolExecutor(1) for _ in range(3)]
    yield threads
    for thread in threads:
        thread.shutdown()
    set_to(before)


@pytest.mark.parametrize("leaving", list(permutations(range(3))))
def test_overlapping_fits_give_the_host_its_threads_back(pools, leaving):
    fits = [blas_threads_for(10) for _ in pools]
    for pool, fit in zip(pools, fits, strict=True):
        pool.submit(fit.__enter__).result()
        assert counts() == {1}
    for k in leaving:
        pools[k].submit(fits[k].__exit__, None, None, None).result()
    assert counts() == {3}
    with BLAS.limit(limits=2):  # no thread of a fit has kept control
        assert counts() == {2}


def test_a_fit_that_outlasts_a_limit_of_the_host_does_not_bring_it_back(pools):
    if not hasattr(BLAS.lib_controllers[0], "clear_controlling_thread"):
        pytest.skip("no thread controls this BLAS, so the last to restore its limit wins")
    fit = blas_threads_for(10)
    with BLAS.limit(limits=2):
        pools[0].submit(fit.__enter__).result()
    pools[0].submit(fit.__exit__, None, None, None).result()
    assert counts() == {3}


@pytest.mark.usefixtures("pools")
def test_nested_failed_and_large_fits():
    with blas_threads_for(10**9):
        assert counts() == {3}
    with blas_threads_for(10):
        with pytest.raises(ZeroDivisionError), blas_threads_for(10):
            _ = 1 / 0
        assert counts() == {1}
    assert counts() == {3}
