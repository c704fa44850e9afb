"""A fitted metamodel for the eye."""

from __future__ import annotations

import html
import textwrap

import pandas as pd


class Summary(str):
    """Text that shows without quotes in a terminal, and as a table in a notebook."""

    _html: str

    @classmethod
    def of(cls, title: str, facts: str, table: pd.DataFrame, reason: str) -> Summary:
        level = f"{100 * table['level'].iloc[0]:g}%"
        formats = {
            "estimate": ("estimate", "{:.5g}"),
            "std_error": ("std error", "{:.3g}"),
            "lower": (f"{level} lower", "{:.5g}"),
            "upper": (f"{level} upper", "{:.5g}"),
            "dof": ("dof", "{:.1f}"),
            "t": ("t", "{:.3g}"),
            "p_value": ("p", "{:.3f}"),
        }
        cells = {heading: table[name].map(spec.format) for name, (heading, spec) in formats.items()}
        shown = pd.DataFrame(cells).set_axis(list(table["term"]))
        return cls.around(title, facts, shown, reason)

    @classmethod
    def around(cls, title: str, facts: str, shown: pd.DataFrame, reason: str) -> Summary:
        grid = shown.to_string(col_space={heading: len(str(heading)) + 1 for heading in shown})
        text = "\n".join([title, facts, "", grid, "", textwrap.fill(reason, 88)])
        with pd.option_context("display.max_colwidth", None):
            return cls.with_html(
                text,
                f"<div><p><strong>{html.escape(title)}</strong><br>{html.escape(facts)}</p>"
                f"{shown.to_html(border=0)}<p>{html.escape(reason)}</p></div>",
            )

    @classmethod
    def with_html(cls, text: str, markup: str) -> Summary:
        summary = cls(text)
        summary._html = markup
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
