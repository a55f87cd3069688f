"""Kernels compute a whole block of replicates by matrix algebra, without refitting."""

from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import StandardScaler

from .._overals.estimator import OVERALS, HomogeneityAnalysis
from .base import Kernel
from .discriminant import DiscriminantKernel
from .linear import LeastSquaresKernel, RidgeKernel
from .overals import OveralsKernel
from .pca import PCAKernel
from .pls import PLSKernel
from .scaler import ScalerKernel

KERNELS: dict[type, type[Kernel]] = {
    HomogeneityAnalysis: OveralsKernel,
    LinearDiscriminantAnalysis: DiscriminantKernel,
    LinearRegression: LeastSquaresKernel,
    OVERALS: OveralsKernel,
    PCA: PCAKernel,
    PLSRegression: PLSKernel,
    Ridge: RidgeKernel,
    StandardScaler: ScalerKernel,
}
"""By exact class, since a subclass may fit in another way."""
