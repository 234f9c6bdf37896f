"""How results show themselves in a notebook: a short summary and a plot, without scripts."""

import base64
from typing import TYPE_CHECKING

from jaxur.presentation import svg
from jaxur.presentation.answer import Answer
from jaxur.presentation.headline import headline
from jaxur.presentation.markup import escaped, figure_url, folded
from jaxur.presentation.outlook import Outlook, subject_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_ROWS = 12


def answer_html(title: str, answer: Answer, table: "pd.DataFrame | None" = None) -> str:
    whole = Outlook(answer)
    subject = subject_of(whole)
    words = headline(subject, whole)
    facts = "".join(f"<br><em>{escaped(name)}:</em> {escaped(text)}" for name, text in words.facts.items())
    chart = f"data:image/svg+xml;base64,{base64.b64encode(svg.chart(subject).encode()).decode()}"
    summary = f"<p><strong>{escaped(words.subject)}: {escaped(words.lead)}</strong>{facts}</p>"
    return _shown(title, summary + _image(chart, svg.caption(subject), 480), table)


def figure_html(title: str, figure: "Figure", table: "pd.DataFrame | None" = None) -> str:
    return _shown(title, _image(figure_url(figure), title, 720), table)


def _image(url: str, text: str, width: int) -> str:
    return f'<img src="{url}" alt="{escaped(text)}" style="width:{width}px;max-width:100%;background:#fff">'


def _shown(title: str, content: str, table: "pd.DataFrame | None") -> str:
    rows = "" if table is None else folded("Table", table.to_html(max_rows=_MOST_ROWS, float_format="{:.4g}".format))
    return f"<div><p>{escaped(title)}</p>{content}{rows}</div>"
