"""What pickles of format 1 need, and nothing else. They name classes under this module's name.

Each such class is a stand-in here, which turns into today's class once its fields are read.
"""

import sys
from types import ModuleType
from typing import Any

from ._models import pickling

__path__: list[str] = []

_KINDS = {
    "choice.Fit": "fit",
    "design.Design": "design",
    "estimators.Uncertainty": "uncertainty",
    "fitted.Fitted": "fitted",
    "formula.Formula": "formula",
    "formula._Lost": "lost",
    "lack_of_fit.LackOfFit": "lack of fit",
    "model.Metamodel": "metamodel",
    "optimum.StationaryPoint": "stationary point",
    "optimum.SteepestPath": "steepest path",
    "sample.Sample": "sample",
    "several.Metamodels": "metamodels",
    "summary.Summary": "summary",
    "surface.Surface": "surface",
}
# They also name _stats.least_squares.Solution and _stats.moments.Moments, which must stay there.


def _stand_in(kind: str) -> type:
    def become(self: Any, state: dict[str, Any]) -> None:
        record = {"text": str(self), "html": state["_html"]} if kind == "summary" else state
        result = pickling.build(kind, record)
        vars(self).update(vars(result))
        object.__setattr__(self, "__class__", type(result))

    return type("StandIn", (pickling.CLASSES[kind],), {"__setstate__": become})


for _place, _kind in _KINDS.items():
    _module, _name = f"{__name__}.{_place}".rsplit(".", 1)
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, _stand_in(_kind))
