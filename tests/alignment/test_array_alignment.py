import pickle

import numpy as np
import pytest
from helpers import close
from scipy.stats import ortho_group

from sklearn_resample import Components
from sklearn_resample._alignment.array_components import array_aligner


def scrambled(rng, rows, align, signed=True):
    if align == "procrustes":
        return ortho_group.rvs(len(rows), random_state=rng) @ rows
    rows = rows * rng.choice([-1, 1], (len(rows), 1)) if signed else rows
    return rng.permutation(rows) if align == "permutation" else rows


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize(
    ("align", "k"),
    [("sign", 2), ("sign", 5), ("permutation", 3), ("permutation", 5), ("procrustes", 2)],
)
def test_components_are_found_in_rows_and_in_columns(rng, turn, align, k):
    axes = ortho_group.rvs(5, random_state=rng)[:k]
    aligner = pickle.loads(pickle.dumps(array_aligner(turn(axes), align)))
    for _ in range(30):
        noisy = axes + 0.02 * rng.normal(size=axes.shape)
        found = aligner(turn(scrambled(rng, noisy, align)))
        close(found, turn(noisy), 0.1 if align == "procrustes" else 1e-12)


@pytest.mark.parametrize(
    "align", ["permutation", Components(unsigned={"centres": 0}, align="permutation")]
)
def test_points_are_matched_and_never_reflected(rng, align):
    centres = np.array([[0.01, 0.0], [5, 5], [-5, -5], [0, 9]])
    aligner = array_aligner(centres, align)
    for _ in range(30):
        noisy = centres + 0.1 * rng.normal(size=centres.shape)
        close(aligner(rng.permutation(noisy)), noisy)


def test_similar_rows_of_loadings_are_not_sorted(rng):
    loadings = np.kron(np.eye(2), np.full((6, 1), 0.8)) + 0.05 * rng.normal(size=(12, 2))
    aligner = array_aligner(loadings, "permutation")
    for _ in range(30):
        noisy = loadings + 0.05 * rng.normal(size=loadings.shape)
        close(aligner(scrambled(rng, noisy.T, "permutation").T), noisy)


def test_vector_is_one_component():
    close(array_aligner(np.array([1, -1, 0.1]), "sign")(np.array([-1, 1, 0.2])), [1, -1, -0.2])


@pytest.mark.parametrize(
    ("shape", "align", "message"),
    [
        ((), "sign", "returns a number"),
        ((2, 2), "procrustes", "Give the component axis"),
        ((2, 3, 4), "sign", "Give the component axis"),
        ((2, 3), "auto", "Choose from"),
        ((2, 3), Components({"a": 2}), "Correct the axis"),
        ((2, 3), Components({"a": 0, "b": 1}), "one array"),
    ],
)
def test_impossible_requests(shape, align, message):
    with pytest.raises(ValueError, match=message):
        array_aligner(np.ones(shape), align)
