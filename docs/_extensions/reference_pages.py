"""Write a page for each public name, and list the names under their modules in api.md."""

import inspect
import re
from importlib import import_module
from pathlib import Path

# A section of api.md whose heading is a module gets the table of that module's `__all__`.
SECTION = re.compile(r"(?ms)^## `(sklearn_resample[.\w]*)`$.*?(?=^## |\Z)")
FROM_SCIKIT_LEARN = re.compile(r"get_metadata_routing|set_\w+_request")


def own_methods(cls):
    """Leave out scikit-learn's methods, and those that stand on the page of a public base class."""
    bases = tuple(base for base in cls.__mro__[1:] if "._" not in base.__module__)
    methods = []
    for name, member in inspect.getmembers(cls, inspect.isroutine):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        ours = (getattr(member, "__module__", None) or "").startswith("sklearn_resample")
        elsewhere = any(owner in base.__mro__ for base in bases)
        if ours and not (name.startswith("_") or elsewhere or FROM_SCIKIT_LEARN.fullmatch(name)):
            methods.append(name)
    return sorted(methods, key=lambda name: (name not in ("fit", "summary"), name))


def page(module, name):
    named = getattr(import_module(module), name)
    kind = "function"
    if inspect.isclass(named):
        kind = "exception" if issubclass(named, Exception) else "class"
    shown = f"{name}()" if name.endswith(("Result", "Curve")) else name  # users do not build these
    text = (
        f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n"
        f".. code-block:: python\n\n   from {module} import {name}\n\n.. auto{kind}:: {shown}\n"
    )
    for method in own_methods(named) if kind == "class" else ():
        text += f"\n   .. automethod:: {method}\n"
    return f"{text}\n.. minigallery:: {module}.{name}\n   :add-heading: In the gallery\n"


def write_pages(app):
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for module in SECTION.findall(Path(app.srcdir, "api.md").read_text("utf-8")):
        for name in import_module(module).__all__:
            (folder / f"{module}.{name}.rst").write_text(page(module, name), "utf-8")


def with_table(section):
    module = section[1]
    names = sorted(import_module(module).__all__, key=lambda name: (name.islower(), name.lower()))
    rows = "".join(f"   {name}\n" for name in names)
    pages = "".join(f"reference/{module}.{name}\n" for name in names)
    return (
        f"{section[0]}\n```{{eval-rst}}\n.. module:: {module}\n\n"
        f".. autosummary::\n   :nosignatures:\n\n{rows}```\n\n"
        f"```{{toctree}}\n:hidden:\n:caption: {module.rpartition('.')[2]}\n\n{pages}```\n\n"
    )


def add_tables(app, name, source):
    if name == "api":
        source[0] = SECTION.sub(with_table, source[0])


def escape_shapes(app, what, name, named, options, lines):
    """Keep a shape such as (n_features_in_,) from being read as a link."""
    lines[:] = [re.sub(r"(shape \(\w+)_(?=[,)])", r"\1\\_", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", escape_shapes, priority=100)
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_tables)
    return {"parallel_read_safe": True}
