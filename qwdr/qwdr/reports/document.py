"""Putting sections, styles and scripts into one file."""

import base64
import hashlib
import html
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from xml.etree.ElementTree import Element, tostring

from qwdr.live.web import PAGE as SHARED
from qwdr.reports.markup import tag

_OWN = files("qwdr.reports") / "page"
_STYLES = (SHARED / "theme.css", _OWN / "report.css")
_SCRIPTS = (
    files("plotly") / "package_data" / "plotly.min.js",
    SHARED / "common.js",
    _OWN / "report.js",
    _OWN / "stepper.js",
)


def document(title: str, about: str, sections: Sequence[Element]) -> str:
    """The page's own policy lets it run only these scripts, and fetch nothing."""
    scripts = [script.read_text(encoding="utf-8") for script in _SCRIPTS]
    anchors = [section.attrib["id"] for section in sections]
    contents = tag("nav", *(tag("a", name.capitalize(), href=f"#{name}") for name in anchors))
    header = tag("header", tag("h1", title), tag("p.soft", about))
    body = (header, contents, tag("main", *sections))
    return Template((_OWN / "report.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(title),
        hashes=" ".join(map(_hash, scripts)),
        styles="".join(style.read_text(encoding="utf-8") for style in _STYLES),
        body="\n".join(tostring(part, "unicode", method="html") for part in body),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
