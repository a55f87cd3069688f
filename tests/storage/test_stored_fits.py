import json
import pickle

import numpy as np
import pytest
import sklearn
from stored_fits import FOLDER, read

from sklearn_resample import jackknife

# scikit-learn's pickles open only under the version that wrote them. test_release.py covers all.
STORED = sorted(FOLDER.glob(f"*-sklearn-{sklearn.__version__}/*.pickle"))


@pytest.mark.parametrize("path", STORED, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_stored_fit_opens_whole(path):
    note = json.loads((path.parent / "expected.json").read_text())
    found = read(pickle.loads(path.read_bytes()))
    np.testing.assert_allclose(found, note["values"][path.stem], rtol=1e-7, atol=1e-10)


def test_newer_format_is_refused():
    result = jackknife(np.mean, [1.0, 2, 4])
    with pytest.raises(ValueError, match="newer sklearn_resample"):
        result.__setstate__({**result.__getstate__(), "_format_version": 99})
