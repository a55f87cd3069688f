"""Run programs under a release: ``python record.py FOLDER MODULE:PROGRAM ...``.

The release's zip must be on PYTHONPATH. What each program makes, and what that answers, is stored
in the folder. Only the named modules are imported, since a later one needs a later release.
"""

import importlib
import pickle
import sys
import warnings
from pathlib import Path

import sklearn_resample


def record(folder, module, name):
    """Store the object before it is asked anything, so that a first request stays a first."""
    program = importlib.import_module(module).PROGRAMS[name]
    made = program.make()
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(made))
    if program.default_interval:
        (folder / f"{name}.default").write_bytes(pickle.dumps(program.default_answers(made)))
    (folder / f"{name}.answers").write_bytes(pickle.dumps(program.answers(made)))


if __name__ == "__main__":
    assert ".zip" in sklearn_resample.__file__, sklearn_resample.__file__
    warnings.simplefilter("ignore")  # what a past release warns of is not under test
    for wanted in sys.argv[2:]:
        record(Path(sys.argv[1]), *wanted.split(":"))
