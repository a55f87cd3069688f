"""A job that cannot fit is refused, whatever it is that limits the memory."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import Ridge, RidgeCV

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, _memory, bootstrap
from sklearn_resample.model_selection import BootstrapSplit, HalfSplit, validation_report
from sklearn_resample.multinomial import half_sample_log_likelihood


@pytest.mark.parametrize(
    "job",
    [
        lambda X, y, n: validation_report(Ridge(), X, y, n_resamples=n),
        lambda X, y, n: half_sample_log_likelihood(lambda p: p, [30, 70], n_resamples=n),
        lambda X, y, n: next(BootstrapSplit(n).split(X)),
        lambda X, y, n: next(HalfSplit(n).split(X)),
    ],
)
def test_absurd_size_is_refused(linear, job):
    with pytest.raises(_memory.MemoryRefusal, match=r"GiB.*Lower n_"):
        job(*linear, 10**14)


@pytest.mark.parametrize(
    "model",
    [
        BootstrapEstimator(RidgeCV(cv=3)),
        BootstrapEstimator(Ridge(), n_resamples=50, n_inner=10**13, method="studentized"),
        JackknifeEstimator(Ridge(), n_blocks=10**13),
        JackknifeEstimator(Ridge(), n_resamples=10**13),
        JackknifeEstimator(Ridge(), n_resamples=5, delete=10**13),
    ],
)
def test_absurd_size_that_counts_allow_is_refused(linear, model):
    with pytest.raises(_memory.MemoryRefusal):
        model.fit(*linear, counts=np.full(len(linear[1]), 10**12))


def test_size_beyond_any_integer_is_refused():
    with pytest.raises(ValueError, match="more than any memory"):
        bootstrap(np.mean, [1.0, 2.0], n_resamples=10**30)
    with pytest.raises(ValueError, match="counts add up"):
        bootstrap(np.mean, [1.0, 2.0], counts=[1e30, 1e30])


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/jobs/mine", "jobs/mine/memory.max"),
        ("0::/jobs/mine", "jobs/memory.max"),
        ("0::/hidden/by/the/container", "memory.max"),
        ("4:memory:/jobs/mine", "memory/jobs/mine/memory.limit_in_bytes"),
    ],
)
def test_limit_of_the_processs_control_group_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / "cgroup").write_text(f"{line}\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text(f"{2**27}\n")
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    assert _memory.total_memory() == 2**27


LIMITED = """
import resource
from sklearn_resample._memory import total_memory
for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
    before, free = resource.getrlimit(kind), total_memory()
    resource.setrlimit(kind, (free, before[1]))
    assert total_memory() < free
    resource.setrlimit(kind, before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_limits_on_address_space_and_data_count():
    subprocess.run([sys.executable, "-c", LIMITED], check=True)
