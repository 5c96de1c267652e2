"""HTML as a tree, so that a name can only ever be text."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

Content = Element | str | None
_BADGES = {
    "met": ("good", "✓"),
    "missed": ("bad", "✗"),
    "unstable": ("bad", "↗"),
    "undecided": ("unsure", "?"),
}


def tag(name: str, *content: Content, **attributes: str) -> Element:
    """`name` may carry classes, as in `p.soft`. Content that is None is left out."""
    kind, *classes = name.split(".")
    element = Element(kind, {"class": " ".join(classes)} if classes else {}, **attributes)
    for part in content:
        if isinstance(part, Element):
            element.append(part)
        elif part and len(element):
            element[-1].tail = (element[-1].tail or "") + part
        elif part:
            element.text = (element.text or "") + part
    return element


def section(name: str, title: str, *content: Content) -> Element:
    """`name` is its anchor, and its entry in the page's contents."""
    return tag("section.card", tag("h2", title), *content, id=name)


def note(text: str) -> Element:
    return tag("p.soft", text)


def beside(*content: Content) -> Element:
    return tag("div.beside", *content)


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Element:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scroll", tag("table", head, body))


def swatched(text: str, colour: str) -> Element:
    return tag("span", tag("span.swatch", style=f"background:{colour}"), text)


def badge(verdict: str | None, text: str | None = None) -> Element | None:
    if verdict is None:
        return None
    tone, sign = _BADGES[verdict]
    return tag(f"span.pill.{tone}", f"{sign} {text or verdict}", title=verdict)


def reasons(rows: Iterable[tuple[str, str | None, str | None]]) -> Element:
    """From (name, verdict, reason)."""
    cells = ([name, badge(verdict), reason] for name, verdict, reason in rows)
    return tag("div.reasons", table(["flow", "verdict", "reason"], cells))


def answer(headline: str, tone: str, findings: dict[str, list[str]], *content: Content) -> Element:
    """The opening section. `tone` is good, bad, unsure or plain."""
    cards = (
        tag("div", tag("h3", title), *(tag("p", sentence) for sentence in sentences))
        for title, sentences in findings.items()
    )
    findings_row = tag("div.findings", *cards)
    return tag(f"section.card.{tone}", tag("h2", headline), findings_row, *content, id="answer")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
