"""Headlines, tables, reasons and notes in the terminal."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest

import rich.table
from rich import box
from rich.text import Text

from qwdr.results.tabular import Entry, Table, pieces
from qwdr.views.terminal import console
from qwdr_scenarios.errors import some

_STYLES = {
    **{"met": "green", "missed": "red", "unstable": "bold red", "undecided": "yellow"},
    **{"soft": "dim", "bold": "bold"},
}
_TONES = {"good": "bold green", "bad": "bold red", "unsure": "bold yellow", "plain": "bold"}
_MOST_LINES = 12
_MERGED_FROM = 3  # remarks of one kind. Merging two would save no line.
_WORD = re.compile(r"[^\s,:;()]+")


def print_headline(text: str, tone: str) -> None:
    console.out.print(f"{text}.", style=_TONES[tone], soft_wrap=True)


def text_of(entry: Entry) -> Text:
    return Text.assemble(
        *((each.text, _STYLES.get(each.style or "", "")) for each in pieces(entry))
    )


def print_table(table: Table, edge: bool = True) -> None:
    """Padding goes before any word is broken to fit a narrow terminal."""
    lines = [map(Text, table.headings), *(map(text_of, row) for row in table.rows if row)]
    widths = [max(map(_width, column)) for column in zip_longest(*lines, fillvalue=Text())]
    tight = sum(widths) + 2 * len(widths) + 2 > console.out.width
    shown = rich.table.Table(
        box=box.SIMPLE_HEAD,
        padding=0 if tight else (0, 1),
        pad_edge=False,
        collapse_padding=True,
        show_edge=edge,
    )
    for i, heading in enumerate(table.headings):
        shown.add_column(
            Text(heading),
            justify="right" if i else "left",
            overflow="fold",
            no_wrap=i in table.unbroken,
        )
    for row in table.rows:
        if row:
            shown.add_row(*map(text_of, row))
        else:
            shown.add_section()
    console.out.print(shown)


def _width(text: Text) -> int:
    return max(line.cell_len for line in text.split(allow_blank=True))


def print_reasons(reasons: Iterable[tuple[str, str | None]]) -> None:
    """Each reason once, after the names that share it."""
    named: dict[str, list[str]] = {}
    for name, reason in reasons:
        if reason:
            named.setdefault(reason, []).append(name)
    lines = []
    for first, *others in _by_kind(named, [name for each in named.values() for name in each]):
        lines.append(f"{some(named[first], 8)}: {first}")
        if others:
            names = some((name for each in others for name in named[each]), 8)
            lines[-1] += f"\n  The same holds for {names}, with other figures; --verbose has them."
    _print_some(lines, "")


def print_notes(notes: Sequence[str], names: Collection[str] = (), label: str = "note") -> None:
    """Notes that differ only in their figures, or in these names, are of one kind."""
    lines = []
    for first, *others in _by_kind(notes, names):
        lines.append(f"{label}: {first}")
        if others:
            words = dict.fromkeys(word for each in others for word in _words(each))
            about = some((w for w in words if w in names and w not in _words(first)), 8)
            lines[-1] += f"\n  There are {len(others):,} more like it"
            lines[-1] += f", about {about}" * bool(about) + "; --verbose lists them."
    _print_some(lines, "yellow")


def _words(text: str) -> list[str]:
    return [word.removesuffix(".") for word in _WORD.findall(text)]


def _by_kind(remarks: Iterable[str], names: Collection[str]) -> list[list[str]]:
    kinds: dict[object, list[str]] = {}
    names = set(names)
    for remark in dict.fromkeys(remarks):
        wording = (w for w in _words(remark) if w not in names and not re.search(r"\d", w))
        kinds.setdefault(remark if console.verbose else tuple(wording), []).append(remark)
    return [
        part
        for alike in kinds.values()
        for part in ([alike] if len(alike) >= _MERGED_FROM else [[each] for each in alike])
    ]


def _print_some(lines: Sequence[str], style: str) -> None:
    shown = lines if console.verbose else lines[:_MOST_LINES]
    for line in shown:
        console.out.print(line, style=style, soft_wrap=True)
    if more := len(lines) - len(shown):
        console.out.print(f"and {more:,} more; --verbose lists them all")
