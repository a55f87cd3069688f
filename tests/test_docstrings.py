"""Every public callable describes its parameters and what it returns, and has an example."""

import doctest
import inspect
import re
import textwrap
from importlib import import_module

import pytest
from matplotlib import pyplot

MODULES = [
    "",
    ".model_selection",
    ".feature_selection",
    ".inspection",
    ".multinomial",
    ".plot",
    ".datasets",
]
FROM_SCIKIT_LEARN = re.compile(r"get_metadata_routing|set_\w+_request")


def public_callables():
    found = {}
    for module in (import_module(f"sklearn_resample{name}") for name in MODULES):
        for name in module.__all__:
            named = getattr(module, name)
            found[named] = f"{module.__name__}.{name}"
            members = inspect.getmembers(named, inspect.isroutine) if inspect.isclass(named) else ()
            for method, member in members:
                ours = (getattr(member, "__module__", None) or "").startswith("sklearn_resample")
                if ours and method[0] != "_" and not FROM_SCIKIT_LEARN.fullmatch(method):
                    found.setdefault(inspect.unwrap(getattr(member, "__func__", member)), method)
    return [
        pytest.param(named, id=name if "." in name else named.__qualname__)
        for named, name in found.items()
    ]


def sections(named):
    parts = re.split(r"(?m)^(\w[\w ]*)\n---+\n", inspect.cleandoc(named.__doc__ or ""))
    return {"Summary": parts[0], **dict(zip(parts[1::2], parts[2::2]))}


def entries(section):
    """From the heading of each entry to its description."""
    found = re.findall(r"(?m)^(\S.*)\n?((?: .*\n?|\n)*)", section)
    return {heading: textwrap.dedent(description).strip() for heading, description in found}


def parameters(named):
    # Users do not build results and exceptions.
    if inspect.isclass(named) and named.__name__.endswith(("Result", "Curve", "Error", "Warning")):
        return []
    return [name for name in inspect.signature(named).parameters if name not in ("self", "cls")]


def faults(named):
    doc = sections(named)
    if not doc["Summary"].strip():
        yield "has no summary"
    described = [
        name.strip(" *")
        for heading in entries(doc.get("Parameters", ""))
        for name in heading.partition(" :")[0].split(",")
    ]
    yield from (f"does not describe {name}" for name in parameters(named) if name not in described)
    if parameters(named):
        yield from (f"has no parameter {name}" for name in set(described) - set(parameters(named)))
    for section in ("Parameters", "Attributes", "Returns", "Yields"):
        for heading, description in entries(doc.get(section, "")).items():
            if not description:
                yield f"says nothing under {heading!r}"
            if section in ("Parameters", "Attributes") and " : " not in heading:
                yield f"gives no type for {heading!r}"
    if inspect.isclass(named):
        listed = {name for h in entries(doc.get("Attributes", "")) for name in re.split(r"\W+", h)}
        public_bases = [base for base in named.__mro__[1:] if "._" not in base.__module__]
        for name, _ in inspect.getmembers(named, lambda member: isinstance(member, property)):
            if not (
                name[0] == "_" or name in listed or any(hasattr(b, name) for b in public_bases)
            ):
                yield f"does not describe the attribute {name}"
    elif not {"Returns", "Yields"} & set(doc):
        yield "does not say what it returns"
    if ">>>" not in doc.get("Examples", ""):
        yield "has no example"


@pytest.mark.parametrize("named", public_callables())
def test_docstring_is_complete(named):
    assert list(faults(named)) == []


@pytest.mark.parametrize("named", public_callables())
def test_example_runs_with_its_own_imports_alone(named):
    """pytest's own doctests can lean on the names in their module, which a reader lacks."""
    example = doctest.DocTestParser().get_doctest(named.__doc__ or "", {}, named.__name__, "", 0)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example)
    pyplot.close("all")
    assert not outcome.failed


def test_the_check_finds_each_kind_of_gap():
    def function(a, b, c):
        """Do something.

        Parameters
        ----------
        a : int
        c
            The last.
        d : int
            It was removed.
        """

    assert list(faults(function)) == [
        "does not describe b",
        "has no parameter d",
        "says nothing under 'a : int'",
        "gives no type for 'c'",
        "does not say what it returns",
        "has no example",
    ]
