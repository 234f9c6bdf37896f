"""How results show themselves in a notebook: a short summary and a plot, without scripts."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxur.presentation import svg
from jaxur.presentation.answer import Answer
from jaxur.presentation.headline import headline
from jaxur.presentation.markup import escaped, svg_url
from jaxur.presentation.outlook import Outlook, subject_of
from jaxur.presentation.sheets.picture import picture, width_of
from jaxur.presentation.sheets.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 12


def displayed(
    title: str,
    *,
    answer: Answer | None = None,
    plot: Callable[[], Sheet] | None = None,
    table: "pd.DataFrame | None" = None,
) -> str:
    """The answer in words, the `plot` or else the answer's own chart, and the first and last rows of the `table`."""
    parts = [f"<p>{escaped(title)}</p>"]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        sheet = plot and plot()
    if answer:
        whole = Outlook(answer)
        subject = subject_of(whole)
        words = headline(subject, whole)
        facts = "".join(f"<br><em>{escaped(name)}:</em> {escaped(text)}" for name, text in words.facts.items())
        parts.append(f"<p><strong>{escaped(words.subject)}: {escaped(words.lead)}</strong>{facts}</p>")
        if not isinstance(sheet, Sheet):  # a user's subclass may have drawn a figure of its own
            parts.append(_image(svg_url(svg.chart(subject)), svg.caption(subject), 480))
    if isinstance(sheet, Sheet):
        parts.append(_image(svg_url(picture(sheet)), title, width_of(sheet)))
    if table is not None:
        parts.append(table.to_html(max_rows=_MOST_ROWS, float_format="{:.4g}".format))
    return f"<div>{''.join(parts)}</div>"


def _image(url: str, text: str, width: int) -> str:
    return f'<img src="{url}" alt="{escaped(text)}" style="width:{width}px;max-width:100%;background:#fff">'
