"""The leading eigenpairs of a diagonal matrix less a rank-one term, for many such terms."""

import numpy as np

from ..._typing import Array


def downdated_eigenpairs(d: Array, z: Array, k: int) -> tuple[Array, Array, Array]:
    """Return the k leading eigenpairs of diag(d) - zz' for each row of z, shape (b, p).

    d must descend, and be longer than k. The results are the values, shape (b, k); the vectors,
    shape (b, k, p); and whether each row's were found, shape (b,).

    Root j of the secular equation lies between d[j + 1] and d[j]. Each step fits one pole to the
    terms on either side and solves the resulting quadratic (Bunch, Nielsen and Sorensen, 1978).
    """
    mass = z * z
    values, vectors = np.empty((len(z), k)), np.empty((len(z), k, len(d)))
    found = np.ones(len(z), dtype=bool)
    for j in range(k):
        offsets, gap = d - d[j], d[j] - d[j + 1]
        sides = np.column_stack([offsets >= 0, offsets < 0]).astype(float)
        drop = np.minimum(mass[:, j], gap / 2)
        for _ in range(30):
            inverse = 1 / (offsets + drop[:, None])
            terms = mass * inverse
            above, below = (terms @ sides).T
            terms *= inverse
            slope_above, slope_below = (terms @ sides).T
            upper, lower = slope_above * drop**2, slope_below * (drop - gap) ** 2
            rest = 1 - (above - slope_above * drop) - (below - slope_below * (drop - gap))
            middle = rest * gap + upper + lower
            new = 2 * upper * gap / (middle + np.sqrt(middle**2 - 4 * rest * upper * gap))
            moving, drop = np.abs(new - drop) > 1e-7 * np.minimum(new, gap - new), new
            if not moving.any():
                break
        found &= ~moving & (drop > 0) & (drop < gap * (1 - 1e-6))
        vector = z / (offsets + drop[:, None])
        values[:, j] = d[j] - drop
        vectors[:, j] = vector / np.sqrt(np.einsum("ij,ij->i", vector, vector))[:, None]
    return values, vectors, found & np.isfinite(vectors).all(axis=(1, 2))
