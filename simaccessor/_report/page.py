"""The report as one page, which loads nothing and runs nothing."""

from collections.abc import Sequence
from importlib import resources

from .._errors import counted
from .._formatting import percent
from . import findings, markup, sections
from .markup import Html, prose, tag
from .study import Study

SUFFIXES = (".html", ".htm")
NO_PICTURES = (
    "This report has no pictures, because matplotlib is not installed. To get them, run "
    'pip install ".[plot]" in simaccessor\'s folder.'
)
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(study: Study, notes: Sequence[str], title: str | None) -> str:
    from .. import __version__

    title = "Simulation report" if title is None else str(title)
    parts = {
        "Findings": [_findings(study)],
        "Doubts": [_doubts(notes)],
        "What was read": sections.reading(study.means),
        "Warm-up": sections.warmup(study.means),
        "Intervals": sections.intervals(study.means),
        "Comparisons": sections.comparisons(study),
        "Runs still needed": sections.plan(study),
        **({"Metamodel": sections.metamodels(study)} if study.models else {}),
        "Python to reproduce it": [tag("pre", tag("code", study.means.script.text))],
    }
    anchors = {heading: heading.lower().replace(" ", "-") for heading in parts}
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Html(resources.files(__package__).joinpath("page.css").read_text("utf-8"))),
    )
    header = tag(
        "header",
        tag("h1", title),
        tag("p", _size(study), class_="note"),
        None if markup.can_draw() else tag("p", NO_PICTURES, class_="note"),
        tag("nav", (tag("a", heading, href=f"#{anchors[heading]}") for heading in parts)),
    )
    main = [tag("section", tag("h2", h), content, id=anchors[h]) for h, content in parts.items()]
    footer = tag("footer", f"Made with simaccessor {__version__}.", class_="note")
    body = tag("body", header, tag("main", main), footer)
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _size(study: Study) -> str:
    means, level = study.means, percent(study.means.level)
    counts = {"scenario": means.facts["scenarios"], "run": means.facts["runs"]}
    sizes = [counted(n, noun) for noun, n in (counts | {"response": len(means.responses)}).items()]
    return f"{', '.join(sizes)}. A ± or [low, high] is a {level} confidence interval."


def _findings(study: Study) -> Html:
    items = findings.findings(study)
    return tag(
        "ul", (tag("li", tag("strong", subject), prose(f" {rest}")) for subject, rest in items)
    )


def _doubts(notes: Sequence[str]) -> Html:
    if not notes:
        return tag("p", "The checks found no reason for doubt.")
    return tag("ul", (tag("li", prose(doubt)) for doubt in notes), class_="doubts")
