"""Headlines, tables, reasons and notes in the terminal."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest

import rich.table
from rich import box
from rich.cells import cell_len
from rich.text import Text

from qwdr.results.tabular import Entry, Table, pieces
from qwdr.views.terminal import console
from qwdr_scenarios.errors import some

_STYLES = {
    **{"met": "green", "missed": "red", "unstable": "bold red", "undecided": "yellow"},
    **{"soft": "dim", "bold": "bold"},
}
_TONES = {"good": "bold green", "bad": "bold red", "unsure": "bold yellow", "plain": "bold"}
_MOST_LINES, _LONG_WORD = 12, 16
_MERGED_FROM = 3  # remarks of one kind. Merging two would save no line.
_FIGURE = re.compile(r"(?<![\w.-])\d+(?:,\d{3})*(?:\.\d+)?%?")
_WORD = re.compile(r"[^\s,:;()]+")


def print_headline(text: str, tone: str) -> None:
    console.out.print(f"{text}.", style=_TONES[tone], soft_wrap=True)


def text_of(entry: Entry) -> Text:
    return Text.assemble(
        *((each.text, _STYLES.get(each.style or "", "")) for each in pieces(entry))
    )


def print_table(table: Table, edge: bool = True) -> None:
    """In a narrow terminal, the padding goes first. No figure or short word is ever broken."""
    lines = [map(Text, table.headings), *(map(text_of, row) for row in table.rows if row)]
    columns = list(zip_longest(*lines, fillvalue=Text()))
    widths = [_widest(column, "\n") for column in columns]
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
            min_width=min(_widest(columns[i], None), _LONG_WORD),
            no_wrap=i in table.unbroken,
        )
    for row in table.rows:
        if row:
            shown.add_row(*map(text_of, row))
        else:
            shown.add_section()
    console.out.print(shown, crop=False)


def _widest(texts: Iterable[Text], separator: str | None) -> int:
    return max(
        (cell_len(part) for text in texts for part in text.plain.split(separator)), default=0
    )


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
            lines[-1] += f"\n  The same holds for {names}, with {_spread(first, others)}."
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


def _spread(first: str, others: Sequence[str]) -> str:
    """The range of the first figure that differs, since the one shown may be the mildest."""
    for own, *rest in zip(*map(_FIGURE.findall, (first, *others)), strict=False):
        if set(rest) != {own}:
            least, *_, most = sorted(rest, key=lambda text: float(re.sub("[,%]", "", text)))
            return f"{least}{f' to {most}' * (most != least)} in place of {own}"
    return "other names"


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
