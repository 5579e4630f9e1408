"""The parts of a report's page. Every `str` that comes in is text; only an `Html` is markup."""

import html
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from importlib.metadata import version

from ccqnet.printable import printable

# By stage: for text and edges, and as a background.
COLOURS = {
    "learning": ("#5b6470", "#dde0e6"),
    "normal": ("#22703c", "#e9f5ec"),
    "watch": ("#8a6a00", "#fdf3c4"),
    "damaged": ("#b34d00", "#ffdcb8"),
    "failing": ("#b3151b", "#f9bfbf"),
}

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
@page { size: A4; margin: 14mm 15mm; }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact; }
body { font: 10pt/1.35 system-ui, "Segoe UI", Arial, sans-serif; color: #1b2027; background: #fff;
  max-width: 180mm; margin: 0 auto; overflow-wrap: anywhere; }
@media screen { body { padding: 8mm 4mm; box-sizing: content-box; } }
h1 { font-size: 18pt; line-height: 1.2; margin: 0 0 3mm; }
h2 { font-size: 11.5pt; margin: 5mm 0 1.5mm; border-bottom: 1px solid #c5cad1; break-after: avoid; }
p, ul { margin: 1mm 0; } ul { padding-left: 5mm; }
.kind, figcaption, footer { color: #4d5661; font-size: 8.5pt; }
.verdict { border-left: 3mm solid; padding: 2.5mm 4mm; }
.verdict strong { font-size: 16pt; }
table { border-collapse: collapse; width: 100%; margin: 1mm 0; }
th, td { text-align: left; vertical-align: top; padding: 0.5mm 3mm 0.5mm 0; }
.facts th { width: 36mm; } .verdict table { color: #1b2027; }
.rows { font-size: 9pt; } .rows td { border-top: 1px solid #e0e3e7; }
.rows th, .rows td:not(:last-child) { overflow-wrap: break-word; }
@media print, (min-width: 640px) { .rows td:not(:last-child) { min-width: 28mm; } }
figure { margin: 2mm 0; } figure, table, ul, .verdict, .signing { break-inside: avoid; }
svg { display: block; width: 100%; height: auto; font-size: 11px; }
.signing { display: flex; gap: 8mm; margin-top: 14mm; break-before: avoid; }
.signing span { flex: 1; border-top: 1px solid #1b2027; font-size: 8.5pt; }
footer { margin-top: 3mm; break-before: avoid; }
"""


class Html(str):
    """Markup, which `escaped` lets through."""

    __slots__ = ()


def escaped(text: str) -> Html:
    return text if isinstance(text, Html) else Html(html.escape(printable(text)))


def tag(name: str, *content: str, kind: str = "") -> Html:
    opening = f'{name} class="{kind}"' if kind else name
    return Html(f"<{opening}>{''.join(map(escaped, content))}</{name}>")


def section(title: str, *content: str) -> Html:
    """Nothing, if it has no content."""
    return tag("section", tag("h2", title), *content) if any(content) else Html()


def facts(rows: Mapping[str, str]) -> Html:
    cells = (tag("tr", tag("th", name), tag("td", text)) for name, text in rows.items() if text)
    return tag("table", *cells, kind="facts")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("thead", tag("tr", *(tag("th", each) for each in heads)))
    return tag("table", head, *body, kind="rows") if body else Html()


def bullets(lines: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", line) for line in lines if line))


def figure(svg: Html, caption: str) -> Html:
    return tag("figure", svg, tag("figcaption", caption))


def verdict(colour: str, headline: str, rows: Mapping[str, str]) -> Html:
    """What a manager reads, in the colour of a stage."""
    ink, ground = COLOURS[colour]
    content = tag("strong", headline) + facts(rows)
    return Html(f'<div class="verdict" style="color:{ink};background:{ground}">{content}</div>')


def date(utc: float, zone: str = " UTC") -> str:
    return datetime.fromtimestamp(utc, timezone.utc).strftime("%Y-%m-%d %H:%M:%S") + zone


def page(kind: str, machine: str, *content: str) -> str:
    signing = tag("div", *(tag("span", each) for each in ("Analyst", "Date", "Signature")), kind="signing")
    made = f"Made by ccqnet {version('ccqnet')} on {date(time.time())}. It is not a safety system."
    body = tag(
        "body", tag("p", kind, kind="kind"), tag("h1", machine), *content, signing, tag("footer", made)
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"{tag('title', f'{machine}: {kind.lower()}')}<style>{_STYLE}</style></head>\n{body}</html>\n"
    )
