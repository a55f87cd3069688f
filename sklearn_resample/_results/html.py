"""Tables for notebooks."""

from html import escape

import pandas as pd


def render(title: str, table: pd.DataFrame) -> str:
    """Labels stay text: pandas escapes the markup, and the dollars are kept from MathJax."""
    ignore = "tex2jax_ignore mathjax_ignore"
    body = table.to_html(max_rows=60, float_format="{:.4g}".format, border=0)
    # Some notebooks look for $...$ whatever the class, but never across elements.
    html = f"<p>{escape(title)}</p>{body}".replace("$", "<span>$</span>")
    return f'<div class="{ignore}">{html}</div>'
