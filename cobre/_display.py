"""How a study and its results show in a notebook."""

from collections.abc import Iterable
from html import escape


def html_card(title: str, facts: Iterable[tuple[str, str]], notes: Iterable[str] = ()) -> str:
    """The class `tex2jax_ignore` keeps a notebook from reading the text between two $ signs as a formula."""
    left = 'style="text-align:left"'
    rows = "".join(f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>" for label, text in facts)
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(title)}</strong><table>{rows}</table>'
        f"{f'<ul>{items}</ul>' if items else ''}</div>"
    )
