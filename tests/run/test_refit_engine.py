import os
import signal
import subprocess
import sys
import time
import warnings

import joblib
import numpy as np
import pytest
import threadpoolctl
from helpers import close, drawn_counts, expects, recorded, tolerant
from joblib.parallel import ThreadingBackend
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from threadpoolctl import threadpool_info

from sklearn_resample import (
    BootstrapEstimator,
    JackknifeEstimator,
    ResampleError,
    ResampleWarning,
    bootstrap,
    jackknife,
)
from sklearn_resample._run import runner

BACKENDS = ["loky", "threading", "multiprocessing"]


class NoGenerators(ThreadingBackend):
    supports_return_generator = False


class Odd(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def needs_zero(x):
    if 0 not in x:
        raise ZeroDivisionError("no zero")
    return x.mean()


def needs_zero_oddly(x):
    if 0 not in x:
        raise Odd(1, 2)
    return x.mean()


def complains(x):
    if 0 not in x:
        warnings.warn(f"no zero, and a sum of {x.sum()}", FutureWarning, stacklevel=1)
    return x.mean()


def most_threads(x):
    return max(pool["num_threads"] for pool in threadpool_info())


@pytest.mark.parametrize("backend", [*BACKENDS, NoGenerators()])
def test_same_numbers_on_every_backend(linear, backend):
    model = BootstrapEstimator(Ridge(), n_resamples=70, engine="refit", random_state=3)
    serial = model.fit(*linear).replicates_
    with joblib.parallel_config(backend=backend):
        close(model.set_params(n_jobs=2).fit(*linear).replicates_, serial, 1e-13)
    close(model.set_params(engine="kernel").fit(*linear).replicates_, serial)


@tolerant
@pytest.mark.parametrize(
    "model",
    [
        RandomForestRegressor(3),
        GridSearchCV(Ridge(), {"alpha": np.arange(5) / 4}, cv=KFold(2, shuffle=True)),
    ],
)
def test_random_state_seeds_a_model_that_has_no_seed(linear, model):
    first, second = (BootstrapEstimator(model, n_resamples=8, random_state=0) for _ in range(2))
    assert np.array_equal(first.fit(*linear).replicates_, second.fit(*linear).replicates_)
    assert getattr(model, "cv", model).random_state is None


@tolerant
def test_models_own_seed_is_kept(linear):
    forest = RandomForestRegressor(3, random_state=7)
    model = BootstrapEstimator(forest, n_resamples=3, random_state=0).fit(*linear)
    assert np.array_equal(model.feature_importances_, forest.fit(*linear).feature_importances_)


@pytest.mark.parametrize("backend", ["sequential", *BACKENDS])
def test_warnings_arrive_once_with_their_count(backend):
    wanted = (drawn_counts(20, n_resamples=60, random_state=0)[:, 0] == 0).sum()
    with joblib.parallel_config(backend=backend), recorded() as caught:
        bootstrap(complains, np.arange(20), n_resamples=60, n_jobs=2, random_state=0)
    (warning,) = (w for w in caught if w.category is FutureWarning)
    assert f"[in {wanted} of 60 resamples]" in str(warning.message)
    assert warning.filename == __file__


def test_full_fits_warning_is_not_given_twice(linear):
    with recorded() as caught:
        BootstrapEstimator(Lasso(0.01, max_iter=1), n_resamples=50, engine="refit").fit(*linear)
    assert [w.category for w in caught] == [ConvergenceWarning]
    assert "in 50 of 50 resamples and the full fit" in str(caught[0].message)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_raise_names_the_resample_and_keeps_the_cause(n_jobs):
    x, groups = np.arange(12)[::-1], np.repeat(list("abcdef"), 2)
    with pytest.raises(ResampleError, match=r"resample 5 \(without group f\).*no zero") as info:
        jackknife(needs_zero, x, groups=groups, n_jobs=n_jobs)
    assert isinstance(info.value.__cause__, ZeroDivisionError)


def test_exception_that_cannot_be_unpickled_still_arrives():
    with pytest.raises(ResampleError, match="Odd: 1 and 2"):
        jackknife(needs_zero_oddly, np.arange(12), n_jobs=2)


@pytest.mark.parametrize(
    "statistic",
    [lambda x: x.mean() + 0 / int(x.min() < 3), lambda x: x.mean() if x.min() < 3 else np.nan],
)
def test_warn_records_counts_and_warns_once(statistic):
    failed = ~drawn_counts(20, n_resamples=200, random_state=0)[:, :3].any(axis=1)
    with recorded() as caught:
        result = bootstrap(statistic, np.arange(20), n_resamples=200, method="bca", random_state=0)
    (warning,) = caught
    assert f"{failed.sum()} of 200 resamples" in str(warning.message)
    assert np.array_equal(np.isnan(result.replicates), failed)
    assert list(result.failures["resample"]) == list(np.flatnonzero(failed))
    assert result.n_valid == (~failed).sum()
    close(result.standard_error, np.nanstd(result.replicates, ddof=1))
    assert np.isfinite(result.interval()).all()


@expects("no_interval")
def test_jackknife_with_a_failure_is_withheld():
    with pytest.warns(ResampleWarning, match="1 of 12"):
        result = jackknife(needs_zero, np.arange(12), on_error="warn")
    assert result.n_valid == 11 and np.isnan([result.standard_error, *result.interval()]).all()


def test_too_few_valid_replicates_is_an_error():
    def fragile(x):
        return x.mean() if len(set(x)) > 16 else 1 / 0

    with pytest.raises(ResampleError, match=r"Too few valid.*division by zero") as info:
        bootstrap(fragile, np.arange(20), n_resamples=200, random_state=0)
    assert isinstance(info.value.__cause__, ZeroDivisionError)


def test_verbose_shows_progress_and_the_time_left(linear, capsys):
    JackknifeEstimator(Ridge()).fit(*linear)
    assert capsys.readouterr() == ("", "")
    JackknifeEstimator(Ridge(), verbose=1, engine="refit").fit(*linear)
    assert "40/40 [00:00<00:00" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:The estimate lies outside")
@pytest.mark.parametrize("backend", BACKENDS)
def test_threads_are_not_oversubscribed(backend):
    with threadpoolctl.threadpool_limits(2), joblib.parallel_config(backend=backend):
        before, n_jobs = most_threads(None), max(joblib.cpu_count(), 2)
        result = bootstrap(most_threads, np.arange(20), n_resamples=40, n_jobs=n_jobs)
        assert result.replicates.max() == 1 and most_threads(None) == before == 2


class CountsPickles(np.ndarray):
    times = 0

    def __reduce__(self):
        CountsPickles.times += 1
        return np.array, (self.tolist(),)


@pytest.mark.parametrize("stall", [0, 0.3])
def test_data_are_not_sent_with_every_resample(stall):
    def mean(x, parent=os.getpid()):  # noqa: B008
        if os.getpid() == parent and not calls:
            time.sleep(stall)  # the full fit is timed, and a busy machine can hold it up
        calls.append(1)
        return x.mean()

    CountsPickles.times, calls = 0, []
    bootstrap(mean, np.arange(50.0).view(CountsPickles), n_resamples=1000, n_jobs=2)
    assert 1 <= CountsPickles.times <= 20


def test_job_that_cannot_fit_in_memory_is_refused_before_it_starts():
    calls = []
    with pytest.raises(MemoryError, match=r"GiB.*n_blocks"):
        jackknife(lambda x: calls.append(1) or np.zeros(10**7), np.arange(10**6))
    assert len(calls) == 1


class Slow(RegressorMixin, BaseEstimator):
    fits = 0

    def fit(self, X, y):
        Slow.fits += 1
        time.sleep(0.01)
        self.mean_ = y.mean()
        return self


def test_long_job_says_so_early(rng):
    Slow.fits, y = 0, rng.normal(size=500_000)
    assert len(y) * 0.01 > runner.LONG_SECONDS
    with pytest.raises(ResampleWarning, match=r"hours.*grouped jackknife.*random jackknife"):
        JackknifeEstimator(Slow()).fit(y[:, None], y)
    assert Slow.fits == 2


INTERRUPTED = """
import multiprocessing, os, sys, time
import numpy as np
from sklearn_resample import bootstrap

def slow(x, parent=os.getpid()):
    if os.getpid() != parent:
        print("working", flush=True)
    time.sleep(0.05)
    return x.mean()

try:
    bootstrap(slow, np.arange(9), n_resamples=100_000, n_jobs=2)
except KeyboardInterrupt:
    sys.exit(10 + len(multiprocessing.active_children()))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.slow
def test_ctrl_c_stops_and_leaves_no_workers():
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 10
        finally:
            process.kill()
