"""A run leaves the process's warning hooks, its filters and its workers in order."""

import itertools
import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from helpers import recorded
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score

from sklearn_resample import BootstrapEstimator, ResampleError, _messages, jackknife
from sklearn_resample._messages import catching
from sklearn_resample._run.parallel import dispatch


def hooks():
    return warnings.showwarning, warnings._showwarnmsg, warnings._showwarnmsg_impl


def state():
    return hooks(), list(warnings.filters)


@pytest.mark.parametrize("depth", [1, 2])
def test_another_thread_cannot_put_back_what_a_run_has_removed(depth):
    before, others = state(), [warnings.catch_warnings() for _ in range(depth)]
    with ThreadPoolExecutor(1) as thread:
        with catching():
            for other in others:
                thread.submit(other.__enter__).result()
        for other in reversed(others):
            thread.submit(other.__exit__).result()
            assert state() == before


def test_other_threads_keep_their_filters_during_a_run():
    with ThreadPoolExecutor(1) as thread, catching() as caught:
        warnings.warn("mine", stacklevel=1)
        with pytest.raises(UserWarning, match="theirs"):
            thread.submit(warnings.warn, "theirs").result()
    assert caught == [(UserWarning, "mine")]


def test_a_fit_may_record_or_filter_its_own_warnings():
    before = state()
    with catching() as caught:
        with warnings.catch_warnings(record=True) as own:
            warnings.warn("own", stacklevel=1)
        warnings.simplefilter("ignore")
        warnings.warn("ignored", stacklevel=1)
    assert (len(own), caught, state()) == (1, [], before)


def test_threaded_cross_validation_leaves_no_hook_or_filter(linear):
    model = BootstrapEstimator(Ridge(), n_resamples=200, random_state=0)
    with warnings.catch_warnings(), joblib.parallel_config(backend="threading"):
        warnings.resetwarnings()
        warnings.simplefilter("ignore")
        before = hooks()
        for _ in range(5):
            cross_val_score(model, *linear, cv=6, n_jobs=2, error_score="raise")
            assert hooks() == before
            assert "always" not in [action for action, *_ in warnings.filters]


def test_ctrl_c_at_any_line_of_the_bookkeeping_leaves_nothing():
    def interrupt(frame, event, arg):
        if frame.f_code.co_filename != _messages.__file__:
            return None
        if event == "line" and next(lines) == stop:
            raise KeyboardInterrupt
        return interrupt

    before, tracer = state(), sys.gettrace()
    for stop in itertools.count():  # noqa: B007
        lines = itertools.count()
        sys.settrace(interrupt)
        try:
            with catching(), catching():
                pass
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(tracer)
            # A traced exception can skip the end of a ``with``, which a real signal cannot.
            _messages._trap.lock = threading.RLock()
        assert state() == before
        with recorded() as shown:
            warnings.warn("unrelated", stacklevel=1)
        assert len(shown) == 1
    assert stop > 30


def test_stopping_at_a_failure_keeps_the_workers():
    def workers():
        return set(dispatch(lambda _: time.sleep(0.02) or os.getpid(), range(8), 2))

    def needs_zero(x):
        return 1 / int(0 in x)

    while len(before := workers()) < 2:
        pass
    results = dispatch(abs, range(10_000), 2)
    assert next(results) == 0
    results.close()
    assert workers() <= before
    with pytest.raises(ResampleError, match="resample 0"):
        jackknife(needs_zero, np.arange(200), n_jobs=2)


@pytest.mark.slow
def test_stopping_does_not_wait_for_long_fits():
    results = dispatch(time.sleep, [0, 600, 600, 600], 2)
    next(results)
    start = time.monotonic()
    results.close()
    assert time.monotonic() - start < 60
