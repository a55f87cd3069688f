"""What release 0a6ee16 stored still opens, and what was written for it still gives its numbers.

The zip holds that release's package. It runs in a subprocess under the installed scikit-learn,
because scikit-learn's own pickles cannot be carried from one version to another.
"""

import copy
import io
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
from programs import PROGRAMS

HERE = Path(__file__).parent
PATIENCE = 600

# The samples are tiny, and rightly draw cautions that are beside the point here.
pytestmark = pytest.mark.filterwarnings("ignore")
# Neighbouring programs are alike, so the quick run takes every third, and the slow run the rest.
every_program = pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if number % 3 else ())
        for number, name in enumerate(PROGRAMS)
    ],
)


def programs_needed(session):
    """Those of the tests that were selected, since the release takes long to run them all."""
    tests = [item for item in session.items if "release" in getattr(item, "fixturenames", ())]
    return sorted({test.callspec.params["name"] for test in tests})


@pytest.fixture(scope="session")
def release(request, tmp_path_factory):
    """The folder of the release's pickles and answers. One xdist worker fills it for all."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "release"
    outcome = folder / "outcome"
    try:
        folder.mkdir()
    except FileExistsError:
        deadline = time.monotonic() + PATIENCE
        while not outcome.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
    else:
        run = subprocess.run(
            [sys.executable, HERE / "programs.py", folder, *programs_needed(request.session)],
            env=os.environ | {"PYTHONPATH": str(HERE / "release-0a6ee16.zip")},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        draft = folder / "draft"
        draft.write_text(f"Exit status {run.returncode}\n{run.stderr}" if run.returncode else "")
        draft.rename(outcome)
    assert not outcome.read_text(), outcome.read_text()
    return folder


def opened(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def assert_same_answers(release, name, made):
    expected = pickle.loads((release / f"{name}.answers").read_bytes())
    found = PROGRAMS[name].answers(made)
    assert expected and found.keys() == expected.keys()
    for key, wanted in expected.items():
        assert found[key].shape == wanted.shape, key
        if np.array_equal(found[key], wanted):
            continue
        if wanted.dtype.kind == "U":
            assert found[key].tolist() == wanted.tolist(), key
        scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=1e-2)
        np.testing.assert_allclose(found[key], wanted, rtol=0, atol=1e-6 * scale, err_msg=key)


class Watcher(pickle.Unpickler):
    def __init__(self, stored):
        super().__init__(io.BytesIO(stored))
        self.private = set()

    def find_class(self, module, name):
        package, *parts = f"{module}.{name}".split(".")
        if package == "sklearn_resample" and any(part.startswith("_") for part in parts):
            self.private.add(f"{module}.{name}")
        return super().find_class(module, name)


def pickled_again(made):
    """The object after a round trip, and the package's private names that were stored."""
    stored = pickle.dumps(made)
    watcher = Watcher(stored)
    again = watcher.load()
    if not watcher.private and b"sklearn_resample._" in stored:
        watcher.private.add("a name held as text, or in a nested pickle")
    return again, watcher.private


@every_program
def test_old_pickle_gives_the_same_answers(release, name):
    assert_same_answers(release, name, opened(release, name))


@every_program
def test_old_pickle_is_stored_again_under_public_names(release, name):
    again, private = pickled_again(opened(release, name))
    assert_same_answers(release, name, again)
    assert not private


@every_program
def test_old_program_gives_the_same_numbers_and_can_be_stored(release, name):
    made = PROGRAMS[name].make()
    again, private = pickled_again(made)
    assert_same_answers(release, name, made)
    # What any one of the three ways loses is missing at the end.
    file = io.BytesIO()
    joblib.dump(again, file)
    file.seek(0)
    assert_same_answers(release, name, copy.deepcopy(joblib.load(file)))
    assert not private


@pytest.mark.parametrize("name", ["function-lambda"])
@pytest.mark.parametrize("times", [0, 1])
def test_result_stored_without_its_lambda_refuses_new_fits(release, name, times):
    result = opened(release, name)
    for _ in range(times):
        result, _ = pickled_again(result)
    with pytest.raises(ValueError, match="could not be stored"):
        result.extend(2)
    with pytest.raises(ValueError, match="could not be stored"):
        result.interval(0.8, "bca")
