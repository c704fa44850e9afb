"""The variance reduction that a call asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.adapter import LogAdapter
from .._data.layout import Name, Names, as_names
from .._data.runs import Runs
from .._errors import LayoutError, is_number, listed
from .._stats.intervals import Status


@dataclass(frozen=True)
class VarianceReduction:
    controls: Mapping[Name, Any]
    """Each control's known mean, or the column that holds it."""
    antithetic: bool
    pair: Name | None
    weights: Name | None

    @classmethod
    def parsed(
        cls, names: Names, controls: Any, antithetic: Any, weights: Any
    ) -> VarianceReduction:
        """The user's arguments, checked against the log's columns."""
        if controls is not None and not isinstance(controls, Mapping):
            raise ValueError(
                f"controls={controls!r} must map each control to its known mean, as in "
                "controls={'service': 1.0}."
            )
        as_names("controls", list(controls or ()), names)
        for control, known in (controls or {}).items():
            if isinstance(known, str):
                as_names(f"the known mean of {control!r}", known, names)
            elif not (is_number(known) and math.isfinite(known)):
                raise ValueError(
                    f"The known mean of the control {control!r} must be a finite number, or the "
                    f"name of a column that holds it, not {known!r}."
                )
        is_flag = isinstance(antithetic, bool | np.bool_ | None)
        pair = None if is_flag else _one_name("antithetic", antithetic, names)
        weights = None if weights is None else _one_name("weights", weights, names)
        return cls(dict(controls or {}), not is_flag or bool(antithetic), pair, weights)

    @property
    def names(self) -> list[str]:
        used = {"importance": self.weights is not None, "antithetic": self.antithetic}
        return [name for name, is_used in (used | {"controls": self.controls}).items() if is_used]

    @property
    def remedies(self) -> dict[Status, str]:
        """What a doubtful status means here, where that is not the usual."""
        causes = {
            Status.CONSTANT: "no variation is left; unless the technique is exact for this model, "
            "check the seeds, and that some draws reach the event of interest",
            Status.INSUFFICIENT: "no interval can be formed; it takes two replications or "
            "antithetic pairs, and one more for each control",
        }
        return causes if self.names else {}

    @property
    def _outputs(self) -> Names:
        return tuple(name for name in (*self.controls, self.weights) if name is not None)

    def named_with(self, responses: Any, table: LogAdapter) -> Any:
        """The columns to read as responses, so that none is taken for a key or a factor."""
        if not self.names:
            return responses
        own = [
            n for n in (*self._outputs, self.pair) if n not in (None, *table.stored_layout().keys)
        ]
        wanted = () if responses is None else as_names("responses", responses, table.names)
        if clash := [name for name in wanted if name in own]:
            raise ValueError(
                f"{listed(clash)} cannot be both a response and a control, a weight or a pair's "
                "label. Name the other responses, or leave them out for all the others."
            )
        return (*wanted, *own) if own and (wanted or responses is None) else responses

    def for_responses(self, runs: Runs, *, all_of_them: bool) -> Runs:
        """The runs, with only the responses to estimate selected."""
        if not self.names:
            return runs
        known_means = [known for known in self.controls.values() if isinstance(known, str)]
        own = {*self._outputs, self.pair, *(known_means if all_of_them else ())}
        responses = runs.columns.responses if all_of_them else runs.selected
        if not (selected := tuple(name for name in responses if name not in own)):
            raise LayoutError(
                f"The log has no response besides {listed(responses)}. Name the one to estimate "
                "as the first argument."
            )
        return replace(runs, selected=selected)


def _one_name(argument: str, value: Any, names: Names) -> Name:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise ValueError(
            f"{argument} takes the name of one of the log's columns, not a {type(value).__name__}. "
            f"The columns are {listed(names, 12)}."
        )
    return as_names(argument, value, names)[0]
