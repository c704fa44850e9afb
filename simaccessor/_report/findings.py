"""What a study found, in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _labels
from .._errors import counted
from .._formatting import interval_text, interval_texts, percent
from .._labels import spelt
from .phrases import amount, marked_places, moment_text, several, share_of, verb
from .study import Checked, Means, Study

Finding = tuple[str, str]
"""A subject, and the rest of its sentence."""


def findings(study: Study) -> list[Finding]:
    means = study.means
    found = [
        (spelt(name), _about(study, name) + _against_baseline(study, name))
        for name in means.featured
    ]
    if others := [name for name in means.varying if name not in means.featured]:
        found.append((counted(len(others), "more response"), _about_others(study, others)))
    if not means.varying:
        found.append(("No response", "varies, so there is nothing to estimate or compare."))
    found.append(("Warm-up:", warmup_summary(means)))
    if precision := plan_summary(study):
        found.append(("Precision:", precision))
    return found + [("Metamodel:", model_summary(each)) for each in study.models]


def _of(rows: pd.DataFrame, response: Any) -> pd.DataFrame:
    return rows[rows["response"] == response].reset_index(drop=True)


def _about(study: Study, response: Any) -> str:
    rows, places = _of(study.means.intervals, response), study.means.scenarios.settings
    texts = interval_texts(rows)
    if len(rows) == 1:
        return f"averages {texts[0]}."
    if len(rows) == 2 and study.differences is not None:
        both = f"averages {texts[0]} at {places[0]}, and {texts[1]} at {places[1]}."
        return f"{both} {_difference(_of(study.differences, response).iloc[0])}"
    low, high = int(rows["estimate"].argmin()), int(rows["estimate"].argmax())
    span = f"ranges from {texts[low]} at {places[low]} to {texts[high]} at {places[high]}."
    rivals = {end: _of(table, response) for end, table in study.extremes.items()}
    counts = {end: int(table["contender"].sum()) for end, table in rivals.items()}
    if not counts or rows["half_width"].isna().all():
        return span
    if min(counts.values()) == rows["estimate"].count():
        return f"{span} These runs cannot tell the scenarios apart."
    if max(counts.values()) == 1:
        return f"{span} Both stand clear of all the others."
    clauses = [
        f"the {end} stands clear of the others"
        if count == 1
        else f"any of {count} may be the {end}"
        for end, count in counts.items()
    ]
    return f"{span} Allowing for noise, {', and '.join(clauses)}."


def _against_baseline(study: Study, response: Any) -> str:
    if study.differences is None:
        return ""
    rows = _of(study.differences, response)
    baselines = _labels.pair_texts(rows)[1]
    if len(rows) < 2 or len(set(baselines)) > 1:
        return ""
    lower, higher = (rows["upper"] < 0).sum(), (rows["lower"] > 0).sum()
    return (
        f" Of the {len(rows):,} compared with the baseline {baselines[0]}, {lower:,} "
        f"{verb(lower, 'is', 'are')} clearly lower and {higher:,} clearly higher."
    )


def _difference(row: pd.Series) -> str:
    if pd.isna(row["lower"]):
        return "There are too few runs to compare them."
    if row["lower"] == row["upper"]:
        return "Their difference is the same in every run."
    sign = -1 if row["estimate"] < 0 else 1
    size = interval_text(abs(row["estimate"]), *sorted([sign * row["lower"], sign * row["upper"]]))
    size += "" if row["status"] == "ok" else f" ({row['status']})"
    verdict = "is more than noise" if row["significant"] else "may be noise"
    return f"The difference of {size} {verdict}."


def _about_others(study: Study, responses: list[Any]) -> str:
    listed = f"{verb(len(responses), 'is', 'are')} in the tables."
    if study.extremes:
        rows = pd.concat(study.extremes.values())
        differing = rows.loc[~rows["contender"] & rows["mean"].notna(), "response"]
    elif study.differences is not None:
        differing = study.differences.loc[study.differences["significant"], "response"]
    else:
        return listed
    names = [name for name in responses if name in set(differing)]
    if not names:
        return f"{listed} They show no clear difference between the scenarios."
    return f"{listed} The scenarios differ in {several(names, 5)}."


def warmup_summary(means: Means) -> str:
    settled, cuts = means.settled, means.settled.cuts
    if cuts is None:
        if settled.reason == "declined":
            return "none was cut, as asked."
        if means.facts["run lengths"] == 1:
            return "none was cut, since the log has one row per run, as from terminating runs."
        return "none was cut, since the runs are terminating: they have a natural start and end."
    by_scenario = cuts.iloc[:: len(means.responses)].reset_index(drop=True)
    spared = by_scenario["applied"].isna().to_numpy()
    if spared.all():
        return "none was cut, since the runs show no steady state. The means are over whole runs."
    shares = means.dropped[~spared]
    if not shares.any() and settled.reason == "found":
        text = "none was found, so nothing was cut."
    else:
        times, clock = by_scenario["applied"].dropna(), means.facts["time"]
        when = _span([moment_text(times.min()), moment_text(times.max())])
        share = _span([f"{share:.1%}" for share in (shares.min(), shares.max())])
        clock = "row" if clock == "(row order)" else spelt(clock)
        text = f"the runs were cut at {clock} {when}, which dropped {share} of their rows."
    if spared.any():
        places = several(np.array(means.scenarios.settings)[spared])
        text += (
            f" Nothing was cut from {counted(spared.sum(), 'scenario')} with no steady state "
            f"({places})."
        )
    return text


def _span(ends: list[str]) -> str:
    return " to ".join(dict.fromkeys(ends))


def plan_summary(study: Study) -> str:
    rows = study.plan
    is_ok, within = rows["status"] == "ok", f"within {percent(study.relative)}"
    lacking = rows["status"].isin(["ok", "short"]) & (rows["extra"] > 0)
    if not lacking.any():
        if not is_ok.any():
            return ""
        if rows["status"].isin(["ok", "constant"]).all():
            return f"every mean is known to {within}, so no more runs are needed."
        return f"{share_of(is_ok, 'mean')} known to {within}; the rest cannot be judged."
    worst = int((rows["needed"] / rows["n"]).where(lacking).argmax())
    row, share = rows.iloc[worst], share_of(lacking, "mean")
    place = marked_places(study.means, pd.Series(rows.index == worst))
    needs = f"needs about {amount(row['needed'], row['unit'])}; it has {amount(row['n'], '')}."
    if len(rows) == 1:
        return f"the mean is not yet known to {within}. That {needs}"
    return f"{share} not yet known to {within}. The most demanding, {place}, {needs}"


def model_summary(checked: Checked) -> str:
    model = checked.model
    effects = model.effects()
    clear = effects[(effects["lower"] > 0) | (effects["upper"] < 0)]
    sizes = [
        f"{name} ({text})"
        for name, text in zip(clear["effect"], interval_texts(clear), strict=True)
    ]
    text = f"{model.formula} explains {model.rsquared:.1%} of the variation between runs."
    if not sizes:
        return f"{text} No effect stands out from the noise."
    return f"{text} Its clear effects, largest first: {several(sizes)}."
