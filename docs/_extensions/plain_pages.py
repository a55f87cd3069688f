"""Turn plain Markdown pages into a site, so that they need no markup that only Sphinx reads."""

import re

# On these pages, each list item that starts with a link is an entry of the navigation.
CONTENTS = ("index", "guides", "background", "project")

# Links to other files of the repository become downloads, which MyST does by itself.
SITE_LINKS = {
    r"\.\./examples/(plot_\w+)\.py": r"gallery/\1.rst",
    r"\.\./examples(/|/README\.rst)?": "gallery/index.rst",
    r"\.\./README\.md(#[\w-]+)?": "index.md",
}


def adapt(app, name, source):
    text = source[0]
    for in_repository, on_site in SITE_LINKS.items():
        text = re.sub(rf"\]\({in_repository}\)", f"]({on_site})", text)
    if name in CONTENTS:
        text += navigation(text, with_captions=name != "index")
    source[0] = text


def navigation(text, with_captions):
    """One hidden table of contents for each section that lists pages."""
    tables = ""
    for heading, section in re.findall(r"(?ms)^(#+ .*?)$(.*?)(?=^#|\Z)", text):
        entries = re.findall(r"(?m)^- \[(.+?)\]\((.+?)\.(?:md|rst)\)", section)
        if entries:
            captioned = with_captions and heading.startswith("## ")
            caption = f":caption: {heading[3:]}\n" if captioned else ""
            lines = "".join(f"{title} <{page}>\n" for title, page in entries)
            tables += f"\n```{{toctree}}\n:hidden:\n{caption}\n{lines}```\n"
    return tables


def setup(app):
    app.connect("source-read", adapt)
    return {"parallel_read_safe": True}
