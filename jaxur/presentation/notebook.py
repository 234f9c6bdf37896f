"""How results show themselves in a notebook: a short summary and a plot, without scripts."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxur.presentation import svg
from jaxur.presentation.answer import Answer
from jaxur.presentation.headline import headline
from jaxur.presentation.markup import escaped, quiet_drawing, svg_url
from jaxur.presentation.outlook import Outlook, subject_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_POINTS = 12, 20_000


def displayed(
    title: str,
    *,
    answer: Answer | None = None,
    plot: Callable[[], "Figure"] | None = None,
    table: "pd.DataFrame | None" = None,
) -> str:
    """The answer in words, the `plot` or else the answer's own chart, and the first and last rows of the `table`."""
    parts = [f"<p>{escaped(title)}</p>"]
    if answer:
        whole = Outlook(answer)
        subject = subject_of(whole)
        words = headline(subject, whole)
        facts = "".join(f"<br><em>{escaped(name)}:</em> {escaped(text)}" for name, text in words.facts.items())
        parts.append(f"<p><strong>{escaped(words.subject)}: {escaped(words.lead)}</strong>{facts}</p>")
        if plot is None:
            parts.append(_image(svg_url(svg.chart(subject)), svg.caption(subject), 480))
    if plot:
        with quiet_drawing():
            parts.append(_image(_figure_url(plot()), title, 720))
    if table is not None:
        parts.append(table.to_html(max_rows=_MOST_ROWS, float_format="{:.4g}".format))
    return f"<div>{''.join(parts)}</div>"


def _figure_url(figure: "Figure") -> str:
    """SVG leaves the text to the browser, which has fonts for every script. Crowded marks are smaller as pixels."""
    import matplotlib

    for ax in figure.axes:
        points = [len(line.get_path()) * (1 if line.get_marker() == "None" else 10) for line in ax.lines]
        if sum(points) * len(figure.axes) > _MOST_POINTS:
            for artist in (*ax.lines, *ax.collections):
                artist.set_rasterized(True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxur"}):
        figure.savefig(text := io.StringIO(), format="svg", dpi=130, metadata={"Date": None})
    return svg_url(text.getvalue())


def _image(url: str, text: str, width: int) -> str:
    return f'<img src="{url}" alt="{escaped(text)}" style="width:{width}px;max-width:100%;background:#fff">'
