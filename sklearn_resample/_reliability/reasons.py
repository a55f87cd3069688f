"""What the user is told of an element without an error bar: a note, and a cause with a remedy."""

from sklearn.base import is_regressor

from .._model import tree
from .._statistics.fitted_model import FittedModel
from .._statistics.statistic import Statistic
from .._statistics.step_sizes import NO_MEAN_SLOPE

FIXED_EFFECT = (
    "fixed effect of a resampled group",
    "Resampling cannot show the error of fixed effects, or of anything else that only one of the "
    "resampled groups has. The other coefficients are not affected.",
)
SEPARATION = (
    "infinite through separation",
    "The cause is separation: some combination of the columns predicts the outcome perfectly in "
    "some rows. The coefficient is then infinite, and its estimate only shows where the solver "
    "stopped. Add a penalty (a smaller C or a larger alpha), merge the categories concerned, or "
    "use an exact test.",
)
RARE = (
    "rests on one or two {0}s",
    "The category, word or value occurs in only one or two {0}s, which are too few to show how "
    "much its effect varies. Merge or drop rare ones, as OneHotEncoder's min_frequency and a "
    "vectorizer's min_df do.",
)
NO_WEIGHT = (
    "rests on rows of weight 0",
    "The category, or the reference level from which it is measured, occurs only in rows of weight "
    "0. Choose a reference level that has weight, and leave out columns that do not vary among the "
    "weighted rows.",
)
RARE_REFERENCE = (
    "reference level rests on one or two {0}s",
    "The reference level occurs in only one or two {0}s, which are too few to show how much a "
    "difference from it varies. Make a common category the reference level.",
)
ONE_OUTCOME = (
    "separation among a few {0}s",
    "The {0}s in which the column is not 0 lack one of the outcomes, as they easily could by "
    "chance. With this separation, every resample gives the coefficient the same sign. Merge or "
    "drop rare categories, words or classes, or use an exact test.",
)
ARBITRARY = (
    "collinear: depends on the solver",
    "These columns are collinear, as a full set of dummies is with the intercept. Without a "
    "penalty, the solver decides how they share their effect. Drop one of them, as "
    "OneHotEncoder(drop='first') does.",
)
UNDETERMINED = (
    "not determined by the data",
    "The training data cannot determine the value, because a combination of categories never "
    "occurs in them, or their columns are collinear. Another order of the levels or another solver "
    "would give another. Drop the interaction or a collinear column, merge categories, or add a "
    "penalty.",
)
CONSTANT = (UNDETERMINED[0], "")
"""Products of dummies and columns of ones are routine, so they need no warning."""
BEYOND_RANK = (
    "beyond the rank of X",
    "The model has more components than the rank of its centred X, and the further ones are made "
    "of rounding error. Lower n_components.",
)
INFINITE_SLOPE = ("infinite slope", NO_MEAN_SLOPE)
CONFOUNDED = "collinear: shares its effect with other columns"

_SEPARATED_IN_RESAMPLE = (
    "A coefficient is infinite in a resample that has separation, which a penalty prevents."
)
_LOST_COMPONENT = "A resample can have fewer components than the full fit. Keep fewer of them."
_LOST_CATEGORY = (
    "A coefficient has no value in a resample that lacks its category or its reference level, or "
    "in which its column is collinear with others. Merge rare categories, make a common one the "
    "reference level, or use the bootstrap with scheme='bayesian', which loses no rows."
)
USE_WILD = (
    "Where rows are few beside the columns of a regression, use the bootstrap with scheme='wild', "
    "which keeps every row."
)
_OTHER_STEPS = "Nor has it a value where the search chose other steps, and so other columns."
_RECODED = (
    " An earlier step may also code a variable differently from one resample to the next. Give "
    "the model the categories themselves, with no encoder or scaler."
)


def if_missing(fit: FittedModel, statistic: Statistic, class_remedy: str, recoded: bool) -> str:
    """Why a replicate that did not fail may lack some of this statistic, and what would help."""
    if statistic.path is None and statistic.effects is None:
        return ""
    step, causes = fit.step(fit.chain[-1] if statistic.path is None else statistic.path), []
    if absence := step.family.statistics.absence:
        return absence + _RECODED * recoded
    diagnostics = step.family.diagnostics
    if statistic.is_coefficient and diagnostics.separable(step.model):
        causes.append(_SEPARATED_IN_RESAMPLE)
    if "class" in statistic.kinds and len(step.model.classes_) > 2:
        causes.append(f"This happens where a class is missing. {class_remedy}")
    if "component" in statistic.kinds or diagnostics.by_component:
        causes.append(_LOST_COMPONENT)
    if recoded or statistic.effects or diagnostics.unpenalised(step.model):
        causes.append(_LOST_CATEGORY)
    if diagnostics.unpenalised(step.model) and is_regressor(step.model):
        causes.append(USE_WILD)
    searched = any(map(tree.is_search, tree.walk(fit.model)))
    return " ".join(causes + [_OTHER_STEPS] * (recoded and searched))


ONE_UNIT = (
    "rests on one row or group",
    "The statistic fails, or means something else, whenever one row or group is absent. So "
    "resampling cannot show the error of that unit's own value. Merge it with others, or collect "
    "more units of its kind.",
)
