"""The parts of a page that show an answer: the first screen, and the maps, table and charts of all series."""

from collections.abc import Mapping

from jaxur.presentation import svg
from jaxur.presentation.answer import KNOWN_REPORTING
from jaxur.presentation.headline import headline
from jaxur.presentation.maps import maps
from jaxur.presentation.markup import escaped
from jaxur.presentation.outlook import Outlook
from jaxur.presentation.series_table import series_table

_UNNAMED = "0", "all"


def first_screen(subject: Outlook, whole: Outlook) -> str:
    """The script adds a chart that can be explored. The plain one stands without it, and is the one that prints."""
    words = headline(subject, whole)
    name = "" if len(whole) == 1 and words.subject in (*_UNNAMED, whole.answer.noun) else words.subject
    return (
        f'<section id="answer"><div class="lead"><p>{escaped(name)}</p><h2>{escaped(words.lead)}</h2></div>'
        f'{listed(words.facts)}<div id="overall"><figure class="plain">{svg.chart(subject)}'
        f"<figcaption>{escaped(svg.caption(subject))}</figcaption></figure></div></section>"
    )


def listed(facts: Mapping[str, str]) -> str:
    return f"<dl>{''.join(f'<dt>{escaped(name)}</dt><dd>{escaped(text)}</dd>' for name, text in facts.items())}</dl>"


def explorer(subject: Outlook, whole: Outlook) -> str:
    """The script fills in the charts. Without it the table still stands, and what needs it stays hidden."""
    charts = '<div id="charts" hidden><h3 hidden></h3><div></div></div>'
    if len(whole) == 1:
        return f'<section id="series" hidden><h2>Over time</h2>{charts}</section>'
    search = '<input type="search" placeholder="Find a series" aria-label="Find a series" hidden> <output></output>'
    both = f'<div class="both"><div>{search}{series_table(subject, whole)}</div>{charts}</div>'
    return f'<section id="series" class="several"><h2>Each series</h2>{maps(whole)}{both}</section>'


def method(subject: Outlook, whole: Outlook) -> list[str]:
    """How to read the first screen."""
    notes = [
        'The direction of a series comes from its recent reports. "Rising" means a chance of at least 97.5%, and '
        '"probably" one of 90%. Neither word is used where the next forecast goes the other way.'
    ]
    if whole.answer.true:
        notes += [KNOWN_REPORTING] * ("reporting" in whole.answer.reported.covariates)
    if len(whole) > 1:
        notes.append("Among many steady series, about one in forty is called rising by chance.")
    if subject.parts is not None and whole.r and not whole.r_is_shared:
        notes.append("A typical case is the median one, if the latest cases are ranked by the R of their series.")
    if subject.parts is not None and subject.curves and not whole.answer.joint:
        notes.append("The interval of a sum takes its series as independent, and is too narrow if they move together.")
    return notes
