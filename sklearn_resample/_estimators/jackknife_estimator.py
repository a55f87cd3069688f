"""The jackknife wrapper."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import draw_seed
from .._components import Components
from .._diagnostics.design import check_design
from .._diagnostics.smoothness import check_smooth
from .._diagnostics.solver import check_solver
from .._families import family_of
from .._model import tree
from .._model.refit import HowToFit
from .._model.weights import takes_weights
from .._results.jackknife import JackknifeInference
from .._results.public import JackknifeResult
from .._run.jackknife import run_jackknife
from .._sample import Sample
from .._schemes.jackknife import choose_jackknife
from .._schemes.units import build_units
from .._statistics.estimate import NOTHING
from .._storage.state import public
from .._typing import Array, Model, Seed
from .prediction import Predictors, Residuals, jackknife_residuals
from .wrapper import Design, Wrapper


@public()
class JackknifeEstimator(Wrapper):
    """Jackknife error bars for any scikit-learn model.

    By default each row is left out in turn; with ``groups`` in :meth:`fit`, each group. The
    wrapper predicts, transforms and scores as the model fitted on all rows does.

    Parameters
    ----------
    estimator : estimator
        The model. It is cloned, and never changed.
    statistics : str, callable, list or dict, optional
        A fitted attribute (``"coef_"``), a path into a pipeline (``"pca__components_"``), a
        derived statistic (``"standardized_coef"``), a callable ``f(estimator, X, y)``, a list of
        these, or a dict from label to one of these. By default, the model's natural ones.
    n_blocks : int, optional
        Deal the rows (or groups) at random into this many equal blocks, and leave out each.
    delete : int, default=1
        Leave out this many rows (or groups) at a time.
    n_resamples : int, optional
        Use this many random deletions instead of all. With ``delete=1`` this is the random
        jackknife, which makes ``2 * n_resamples + 1`` fits in order to estimate the bias.
    method : {"t", "tukey"}, default="t"
        Centre the interval on the estimate, or on the bias-corrected estimate.
    confidence_level : float, default=0.95
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        As in scipy: ``"less"`` gives an upper limit only.
    align : {"auto", "sign", "permutation", "procrustes"}, Components or None, default="auto"
        How each replicate's components are matched to the full fit's.
    engine : {"auto", "refit", "kernel"}, default="auto"
        ``"auto"`` uses a kernel where one gives the same numbers as refitting.
    on_error : {"raise", "warn"}, default="raise"
        What to do when a resample cannot be fitted.
    keep_estimators : bool, default=False
        Keep the aligned replicates in ``estimators_``.
    n_jobs : int, optional
        The number of joblib workers for refits.
    random_state : int, RandomState or Generator, optional
        Fixes the resamples, and seeds the model wherever it has no seed.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The model fitted on all rows. Its fitted attributes can also be read from the wrapper.
    results_ : dict of str to ResampleResult
    coef_interval_ : ndarray of shape ``coef_.shape + (2,)``
    bias_, standard_error_, interval_, replicates_, pseudo_values_ : ndarray
        Of the first statistic.
    engine_ : {"kernel", "refit"}
    engine_reason_ : str or None
        Why no kernel was used.
    n_refitted_ : int
        The real fits made of resamples; under a kernel, those that it handed back.
    alignment_ : DataFrame
        For each aligned component, how often it was reflected and how well it matched.
    failures_ : DataFrame
        The resamples that could not be fitted.
    estimators_ : list of estimators
        With ``keep_estimators=True``: one a replicate, and None where the fit failed.

    Examples
    --------
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.datasets import load_diabetes
    >>> model = JackknifeEstimator(PLSRegression(2)).fit(*load_diabetes(return_X_y=True))
    >>> model.coef_interval_[0, 2].round()
    array([417., 607.])
    """

    _methods, _result = JackknifeInference.methods, JackknifeResult

    def __init__(
        self,
        estimator: Model,
        *,
        statistics: Any = None,
        n_blocks: int | None = None,
        delete: int = 1,
        n_resamples: int | None = None,
        method: str = "t",
        confidence_level: float = 0.95,
        alternative: str = "two-sided",
        align: Components | str | None = "auto",
        engine: str = "auto",
        on_error: str = "raise",
        keep_estimators: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.statistics = statistics
        self.n_blocks = n_blocks
        self.delete = delete
        self.n_resamples = n_resamples
        self.method = method
        self.confidence_level = confidence_level
        self.alternative = alternative
        self.align = align
        self.engine = engine
        self.on_error = on_error
        self.keep_estimators = keep_estimators
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _resample(self, sample: Sample, design: Design, how: HowToFit | None) -> Any:
        seed, in_turn = draw_seed(self.random_state), not (self.n_blocks or self.n_resamples)
        sample, units = build_units(sample, **vars(design), sort_groups=in_turn)
        template, sample, units = self._template(seed, sample, units)
        reweight = units.strata is not None and takes_weights(template)
        scheme = choose_jackknife(
            units,
            sample.row_codes,
            n_blocks=self.n_blocks,
            delete=self.delete,
            n_resamples=self.n_resamples,
            seed=seed,
            reweight=reweight,
        )
        remedy = "Merge the rarest classes, or leave out fewer rows at a time."
        task, runner, output = self._start(template, sample, scheme, seed, how, remedy)
        replicates, inferences = run_jackknife(runner, scheme, self._options())
        check_design(units, scheme.layout.n_units, reweight and task.weighted)
        jumps = any(family_of(step).diagnostics.jumps for _, step in tree.parts(task.full_fit))
        for name in task.visible if runner.kernel is None else ():
            check_smooth(inferences[name], task, scheme, sample, jumps)
        check_solver(task, scheme, inferences, quick=runner.kernel is not None)
        blank = JackknifeInference(
            NOTHING, np.empty((len(scheme), 0)), self._options(), scheme.layout
        )
        self._store(task, runner, replicates, inferences, blank)
        if self._kept is not None:
            self.estimators_ = [self._kept[i] for i in scheme.layout.expand(np.arange(len(scheme)))]
        self._residuals = None
        if self._n_targets and self.delete == 1 and (self._linear or self._kept):
            self._residuals = jackknife_residuals(self._fits_for_prediction(), scheme, sample)
        return output

    def _held_out(self, fits: Predictors) -> tuple[Callable[[Any], Array], Residuals]:
        if self._residuals is None:
            raise ValueError(
                "kind='observation' cannot be combined with delete > 1, which leaves each row "
                "out many times. Use delete=1 or n_blocks."
            )
        return fits.predict, self._residuals
