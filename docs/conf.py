"""The settings of the site. `.ci/docs` builds it."""

import sys
from pathlib import Path

import sklearn_resample

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "sklearn_resample"
author = "the sklearn_resample developers"
project_copyright = f"{author} (BSD 3-Clause licence)"
release = sklearn_resample.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx_gallery.gen_gallery",
    "plain_pages",
    "reference_pages",
]
exclude_patterns = ["sg_execution_times.rst"]
myst_heading_anchors = 4
smartquotes = False  # or the quotes of default="auto" would curl

# A link to one of our names must lead somewhere. Other libraries' names stay plain text.
nitpicky = True
nitpick_ignore_regex = [
    ("py:.*", r"(sklearn|scipy|numpy|pandas|matplotlib)\..*"),
    ("py:obj", r"\w+"),  # numpydoc links a property, which has no entry of its own
]

add_module_names = False
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "backreferences_dir": "gallery/uses",
    "doc_module": ("sklearn_resample",),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
    "capture_repr": (),  # a study prints what it wants to show
    "thumbnail_size": (480, 280),
    "image_srcset": ["2x"],
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": []}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    "navbar_persistent": ["search-button"],
    "secondary_sidebar_items": {"**": ["page-toc"], "index": [], "api": []},
    "show_toc_level": 2,
    "footer_start": ["copyright"],
    "footer_end": [],
}
