"""Kernels compute a whole block of replicates by matrix algebra, without refitting."""

from sklearn import cross_decomposition, linear_model, preprocessing
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from .._overals.estimator import OVERALS, HomogeneityAnalysis
from .base import Kernel
from .canonical import CanonicalKernel, PLSSVDKernel
from .discriminant import DiscriminantKernel
from .glm import LogisticKernel, TweedieKernel
from .lasso import ElasticNetKernel
from .linear import LeastSquaresKernel, RidgeKernel
from .overals import OveralsKernel
from .pca import PCAKernel
from .pls import PLSKernel
from .scaler import MaxAbsKernel, MinMaxKernel, RobustKernel, ScalerKernel

KERNELS: dict[type, type[Kernel]] = {
    HomogeneityAnalysis: OveralsKernel,
    LinearDiscriminantAnalysis: DiscriminantKernel,
    OVERALS: OveralsKernel,
    PCA: PCAKernel,
    cross_decomposition.CCA: CanonicalKernel,
    cross_decomposition.PLSCanonical: CanonicalKernel,
    cross_decomposition.PLSRegression: PLSKernel,
    cross_decomposition.PLSSVD: PLSSVDKernel,
    linear_model.ElasticNet: ElasticNetKernel,
    linear_model.GammaRegressor: TweedieKernel,
    linear_model.Lasso: ElasticNetKernel,
    linear_model.LinearRegression: LeastSquaresKernel,
    linear_model.LogisticRegression: LogisticKernel,
    linear_model.PoissonRegressor: TweedieKernel,
    linear_model.Ridge: RidgeKernel,
    linear_model.RidgeCV: RidgeKernel,
    linear_model.TweedieRegressor: TweedieKernel,
    preprocessing.MaxAbsScaler: MaxAbsKernel,
    preprocessing.MinMaxScaler: MinMaxKernel,
    preprocessing.RobustScaler: RobustKernel,
    preprocessing.StandardScaler: ScalerKernel,
}
"""By exact class, since a subclass may fit in another way."""
