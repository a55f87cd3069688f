"""A job that cannot fit is refused, whatever it is that limits the memory."""

import subprocess
import sys

import pytest
from sklearn.linear_model import Ridge

from sklearn_resample import _memory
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
