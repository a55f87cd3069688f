import io
import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import close, tolerant
from matplotlib import pyplot
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge

from sklearn_resample import (
    OVERALS,
    BootstrapEstimator,
    JackknifeEstimator,
    bootstrap,
    jackknife,
    plot,
)

pytestmark = tolerant
AWKWARD = ["$x$", "<i>", r"$\nonsense{$", "_d"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def rendered(display):
    """The text of the figure, as a reader would see it."""
    with pyplot.rc_context({"svg.fonttype": "none"}):
        display.figure_.savefig(buffer := io.StringIO(), format="svg")
    return buffer.getvalue()


def test_forest_draws_the_intervals_on_the_given_axes(linear):
    model, (_, ax) = JackknifeEstimator(Ridge()).fit(*linear), pyplot.subplots()
    assert plot.IntervalDisplay.from_estimator(model, ax=ax).ax_ is ax
    close([segment[:, 0] for segment in ax.collections[0].get_segments()], model.coef_interval_)
    one_sided = JackknifeEstimator(Ridge(), alternative="less").fit(*linear)
    assert np.isfinite(plot.IntervalDisplay.from_estimator(one_sided).ax_.get_xlim()).all()


def test_band_runs_over_the_wavelengths_in_the_names(rng):
    X = pd.DataFrame(rng.normal(size=(20, 50)), columns=[f"{900 + 2 * i} nm" for i in range(50)])
    model = JackknifeEstimator(PLSRegression()).fit(X, X.iloc[:, :2])
    display = plot.IntervalDisplay.from_estimator(model, simultaneous=True)
    assert (display.ax_.get_xlim(), display.ax_.get_xlabel()) == ((900, 998), "nm")
    assert len(display.ax_.collections) == 2
    close(display.limits, model.results_["coef_"].simultaneous_interval().reshape(-1, 2))


def test_histogram_inflates_the_jackknife(rng):
    result = jackknife(np.mean, rng.normal(size=30))
    display = plot.ReplicateDisplay.from_result(result)
    close(display.values - result.estimate, np.sqrt(29) * (result.replicates - result.estimate))


def test_convergence_is_the_running_standard_error(rng):
    x = rng.normal(size=30)
    result = bootstrap(np.mean, x, n_resamples=100, random_state=0)
    display = plot.ConvergenceDisplay.from_result(result)
    close(display.errors[:, 0], [result.replicates[:n].std(ddof=1) for n in display.sizes])
    with pytest.raises(ValueError, match="not random"):
        plot.ConvergenceDisplay.from_result(jackknife(np.mean, x))


def test_ellipses_hold_their_share_of_the_replicates(rng):
    X = rng.normal(size=(500, 4)) * [8, 4, 1, 1] @ np.linalg.qr(rng.normal(size=(4, 4)))[0]
    model = BootstrapEstimator(PCA(2), random_state=0).fit(X)
    display = plot.EllipseDisplay.from_estimator(model, confidence_level=0.8)
    close(display.points, model.components_.T)
    radii = np.linalg.solve(
        display.shapes, (model.replicates_ - model.components_).transpose(2, 1, 0)
    )
    close((np.linalg.norm(radii, axis=1) < 1).mean(axis=1), np.full(4, 0.8), 0.06)


def test_categories(survey):
    model = BootstrapEstimator(OVERALS(levels={"a": "ordinal"}, n_init=2), n_resamples=40).fit(
        survey
    )
    single = plot.QuantificationDisplay.from_estimator(model)
    close(single.estimate, model.quantifications_["a"])
    multiple = plot.QuantificationDisplay.from_estimator(model, variable="b", component=2)
    close(multiple.estimate, model.quantifications_["b"][2])
    close(
        plot.EllipseDisplay.from_estimator(model, select=["c"]).points, model.quantifications_["c"]
    )
    with pytest.raises(ValueError, match="no variable 'z'"):
        plot.QuantificationDisplay.from_estimator(model, variable="z")


@pytest.mark.parametrize("kind", ["Interval", "Replicate", "Convergence", "Influence", "Ellipse"])
def test_names_stay_text_in_plots(linear, kind):
    X = pd.DataFrame(linear[0], AWKWARD * 10, AWKWARD)
    model = BootstrapEstimator(PCA(2), statistics={"$x$": "components_"}, n_resamples=60).fit(X)
    assert "$x$" in rendered(getattr(plot, f"{kind}Display").from_estimator(model))


def test_names_stay_text_in_notebooks(linear):
    model = JackknifeEstimator(Ridge()).fit(pd.DataFrame(linear[0], columns=AWKWARD), linear[1])
    html = model.results_["coef_"]._repr_html_()
    assert "<table" in html and "&lt;i&gt;" in html and "<i>" not in html and "$x$" not in html


def test_helpful_refusals(linear):
    model = JackknifeEstimator(Ridge()).fit(*linear)
    with pytest.raises(TypeError, match="fitted JackknifeEstimator"):
        plot.IntervalDisplay.from_estimator(model.estimator_)
    with pytest.raises(ValueError, match=r"statistic='vip'.*'coef_'"):
        plot.IntervalDisplay.from_estimator(model, "vip")
    with pytest.raises(ValueError, match="matches 0 of the 4"):
        plot.ReplicateDisplay.from_estimator(model, element="x9")
    with pytest.raises(ValueError, match="no such points"):
        plot.EllipseDisplay.from_estimator(model)


def test_forest_grows_until_its_labels_fit(rng):
    model = JackknifeEstimator(PCA(2)).fit(rng.normal(size=(50, 30)))
    display = plot.IntervalDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    boxes = [label.get_window_extent() for label in display.ax_.get_yticklabels()]
    assert len(boxes) == 60 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
