"""What to doubt in a study, in plain words."""

from collections.abc import Iterator

import numpy as np

from .. import _labels
from .._errors import counted
from .phrases import as_grid, marked_places, pvalue_text, several, share_of
from .study import Checked, Means, Study

_IF_TERMINATING = "If the runs have a natural start and end, say so: sim.layout(terminating=True)."
_LONG_WARMUP = 1 / 3
_STATUSES = {
    "drifting": (
        "the response is still moving, so the interval is for the average over these runs and "
        "not for a long-run mean. Run longer, or check that the system is stable. "
        + _IF_TERMINATING
    ),
    "short": "the data are too few or too correlated to trust the width. Run longer.",
    "constant": "nothing varied. That is right for a fixed quantity, but not for a rare event.",
    "insufficient": "there are too few values to form an interval. Add replications.",
}


def notes(study: Study) -> list[str]:
    found = doubts_of(study.means)
    return found + [doubt for each in study.models for doubt in _model_doubts(each)]


def doubts_of(means: Means) -> list[str]:
    found, rows, cuts = list(means.script.notes.messages), means.intervals, means.settled.cuts
    if cuts is not None and means.settled.reason == "found":
        is_unsettled = cuts["status"].isin(["short", "drifting"])
        if (is_unsettled & (rows["status"] == "ok")).any():
            places = marked_places(means, is_unsettled)
            found.append(
                f"No steady state is evident for {places}. Those intervals hold for runs like "
                f"these, but perhaps not for the long run. {_IF_TERMINATING}"
            )
        if (most := means.dropped.max()) > _LONG_WARMUP:
            found.append(
                f"The warm-up took as much as {most:.0%} of a scenario's rows. Runs so short "
                "beside their warm-up may not have settled: check the plot, or run longer."
            )
    for status, meaning in _STATUSES.items():
        if (marked := rows["status"] == status).any():
            subject = share_of(marked, "interval") if len(rows) > 1 else "The interval is"
            found.append(f"{subject} marked “{status}” ({marked_places(means, marked)}): {meaning}")
    is_fixed = as_grid(means, rows["status"] == "constant").all(axis=1)
    if is_fixed.any():
        where = "" if is_fixed.all() else f" in {counted(is_fixed.sum(), 'scenario')}"
        found.append(f"No response varied{where}. Check that each replication has its own seed.")
    return found


def _model_doubts(checked: Checked) -> Iterator[str]:
    model, test, rows = checked.model, checked.lack_of_fit, checked.cross_validation
    if isinstance(test, str):
        yield f"The metamodel {model.formula} is unchecked. {test}"
    elif test.pvalue < 1 - model.level:
        yield (
            f"The scenarios stray from the metamodel {model.formula} by more than their noise "
            f"(p {pvalue_text(test.pvalue)}), and its intervals do not allow for that. Add a "
            "term, or transform the response."
        )
    if not isinstance(rows, str) and rows["rejected"].any():
        labels = _labels.Labels.of(rows[_labels.before(rows, "observed")]).settings
        yield (
            f"Predicted from the others, {counted(rows['rejected'].sum(), 'scenario')} of "
            f"{len(rows):,} did not fit {model.formula}: "
            f"{several(np.array(labels)[rows['rejected'].to_numpy()])}."
        )
