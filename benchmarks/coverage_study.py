"""How often each 95% interval holds the true value: the tables of docs/coverage.md."""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
from coverage_trial import FAULTS, METHODS, run_trial
from joblib import Parallel, delayed
from populations import HELD_OUT, POPULATIONS
from populations.population import BOTH, Population
from timing import show

COLUMNS = ["Coverage", "Withheld", "Noted", "Coverage without a note", "Width", "Warned"]


def percent(share):
    return "" if np.isnan(share) else f"{100 * share:.1f}"


def share_of(hits, among):
    """Return the share of ``among`` that are ``hits``, and its Monte Carlo standard error.

    Both are masks of shape (n_data_sets, n_elements). The elements of one data set are not
    independent, so the error is taken over data sets.
    """
    hits, sizes = (hits & among).sum(axis=1), among.sum(axis=1)
    if not sizes.any():
        return np.nan, np.nan
    share = hits.sum() / sizes.sum()
    return share, np.linalg.norm(hits - share * sizes) / sizes.sum()


class Row:
    """One method's intervals for one statistic, over all the data sets of a population.

    Its arrays have shape (n_data_sets, n_elements).
    """

    def __init__(self, study, name, kind, method="auto"):
        self.label, self.kind, self.population = study.label_of(name), kind, study.population
        found = [trial.intervals[name, kind, method] for trial in study.trials]
        self.method = Counter(each.method for each in found).most_common(1)[0][0]
        self.errors = np.array([each.errors for each in found])
        self.widths = np.array([each.widths for each in found])
        self.notes = np.array([each.notes for each in found])
        self.given, self.noted = ~np.isnan(self.widths), self.notes != ""
        covered = np.array([each.covered for each in found])
        self.coverage, self.coverage_error = share_of(covered, self.given)
        self.unnoted_coverage, _ = share_of(covered, self.given & ~self.noted)
        self.warned = np.mean([trial.warned[kind] for trial in study.trials])

    @property
    def width(self):
        """The median width, over that of the symmetric interval that covers exactly 95%."""
        ratios = []
        for errors, widths, given in zip(self.errors.T, self.widths.T, self.given.T):
            # An estimate that is nearly always exact has no ideal width to compare with.
            if given.any() and (ideal := 2 * np.nanquantile(errors, 0.95)) > 0:
                ratios.extend(widths[given] / ideal)
        return np.median(ratios) if ratios else np.nan

    @property
    def silently_short(self):
        """Whether the intervals without a note cover less than the target."""
        return self.unnoted_coverage < self.population.target / 100

    @property
    def falls_short(self):
        return self.silently_short or self.coverage < self.population.target / 100

    @property
    def usual_note(self):
        notes = Counter(self.notes[self.given & self.noted])
        return max(notes, key=notes.get, default="")

    def cells(self):
        """Return the label, the method, and the entries under ``COLUMNS``."""
        n_resamples = self.population.n_resamples
        fewer = self.kind == "bootstrap" and n_resamples != Population.n_resamples
        error = f" ± {percent(self.coverage_error)}" if self.given.any() else ""
        return [
            self.label,
            f"{self.kind}, {self.method}" + (f", {n_resamples} resamples" if fewer else ""),
            percent(self.coverage) + error,
            percent(np.mean(~self.given)),
            percent(np.mean(self.given & self.noted)),
            percent(self.unnoted_coverage),
            "" if np.isnan(self.width) else f"{self.width:.2f}",
            percent(self.warned),
        ]


@dataclass
class Study:
    """A population, and the trials of all its data sets."""

    label: str
    population: Population
    trials: list

    def label_of(self, name):
        return f"{self.label}: `{name}`" if len(self.population.truth) > 1 else self.label

    def defaults(self):
        """Return a row for each statistic and each kind of resampling."""
        population = self.population
        return [Row(self, name, kind) for name in population.truth for kind in population.kinds]


def run(registry, options):
    """Return the studies of the chosen populations, and report each as soon as it is done."""
    studies = []
    for label, make in registry.items():
        if any(part.lower() in label.lower() for part in options.only):
            population, trial = make(), delayed(run_trial)
            trials = Parallel(options.jobs)(
                trial(population, seed, options.every_method) for seed in range(options.data_sets)
            )
            studies.append(Study(label, population, trials))
            for row in studies[-1].defaults():
                print(*row.cells(), sep=" | ", file=sys.stderr, flush=True)
    return studies


def summarise(studies, kind):
    """Return the cells of the summary for one kind of resampling. Each population counts once."""
    studies = [study for study in studies if kind in study.population.kinds]
    rows = [[Row(study, name, kind) for name in study.population.truth] for study in studies]
    widths = [[row.width for row in own if not np.isnan(row.width)] for own in rows]
    widths = [np.median(own) for own in widths if own]
    sound = [own[0].warned for own in rows if kind not in own[0].population.doubtful]
    return [
        kind,
        str(len(studies)),
        str(sum(any(row.falls_short for row in own) for own in rows)),
        str(sum(any(row.silently_short for row in own) for own in rows)),
        f"{np.median(widths):.2f}" if widths else "",
        f"{percent(np.mean(sound))} (of {len(sound)} populations)" if sound else "",
    ]


def show_defaults(title, studies):
    rows = [row for study in studies for row in study.defaults()]
    show(f"{title}: the defaults", ["Population", "Method", *COLUMNS], map(Row.cells, rows))
    show(
        f"{title}: summary",
        ["Default", "Populations", "Under target", "Without a note", "Width", "Sound, but warned"],
        [summarise(studies, kind) for kind in BOTH],
    )
    show(
        f"{title}: under target",
        ["Population", "Method", *COLUMNS, "Target", "Usual note"],
        [[*r.cells(), str(r.population.target), r.usual_note] for r in rows if r.falls_short],
    )


def show_every_method(studies):
    pairs = [(kind, method) for kind, methods in METHODS.items() for method in methods]
    rows = []
    for study in studies:
        compared = study.population.compared
        for name in study.population.truth if compared else ():
            cells = [
                percent(Row(study, name, k, m).coverage) if k in compared else "" for k, m in pairs
            ]
            rows.append([study.label_of(name), *cells])
    show("Coverage of each method", ["Population", *(method for _, method in pairs)], rows)


def show_impossible(studies):
    checked, found = Counter(), {fault: Counter() for fault in FAULTS}
    for study in studies:
        for trial in study.trials:
            checked += trial.checked
            for (fault, kind), count in (+trial.impossible).items():
                found[fault][f"{study.label}, {kind}"] += count
    rows = []
    for fault, places in found.items():
        where = "; ".join(f"{place} ({count})" for place, count in places.most_common())
        rows.append([fault, f"{checked[fault]:,}", f"{sum(places.values()):,}", where])
    show("Impossible numbers", ["Fault", "Checked", "Found", "Where"], rows)


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="parts of the populations' names")
    parser.add_argument("-n", "--data-sets", type=int, default=400, help="for each population")
    parser.add_argument("-j", "--jobs", type=int, default=-1, help="all the cores by default")
    parser.add_argument("--every-method", action="store_true", help="compare explicit methods too")
    return parser.parse_args()


def main():
    options, everything = parse_options(), []
    for title, registry in (("Development", POPULATIONS), ("Held out", HELD_OUT)):
        if studies := run(registry, options):
            show_defaults(title, studies)
            everything += studies
    if not everything:
        sys.exit(f"No population has any of {options.only} in its name.")
    if options.every_method:
        show_every_method(everything)
    show_impossible(everything)


if __name__ == "__main__":
    main()
