"""Tables and pictures as a notebook shows them."""

import io
from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Block = tuple[str, Sequence[Sequence[str]]]  # a line of text, and any table below it, headings first


def html_of(blocks: Iterable[Block]) -> str:
    parts = []
    for title, rows in blocks:
        lines = [
            "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row)
            for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
        ]
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        parts.append(f"<p>{escape(title)}</p>" + f"<table>{table}</table>" * bool(rows))
    return "\n".join(parts)


def _png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def displayed(figure: "Figure") -> "Figure":
    """A notebook shows it, even if pyplot was never imported."""
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure
