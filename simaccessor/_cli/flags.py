"""The library's messages, naming the command line's options in place of Python's arguments."""

import ast
import re
import shlex

from .._data.layout import ROLES
from .options import READING

_NAMES = "|".join((*ROLES, *READING, "level", "relative", "against", "warmup", "at"))
_TEXT = r"""'[^']*'|"[^"]*\""""
_SEVERAL = rf"""[\[(](?:{_TEXT}|[\d., -])*[\])]"""
# A bare number or word may be a scenario's label, as in "at level=2", so it needs a lead-in.
_BARE = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?|True|False"
_LEAD_IN = r"^|(?<=such as )|(?<=as in )|(?<=with )|(?<=after )|(?<=before )"
_ARGUMENT = re.compile(
    rf"(?<![\w-])({_NAMES})=({_TEXT}|{_SEVERAL}|\.\.\.|(?=[ .,]|$))"
    rf"|(?:{_LEAD_IN})({_NAMES})=({_BARE})"
    r"|(?<![\w-])(crn|terminating|dayfirst)=(True|False)"
)
_LAYOUT_CALL = re.compile(rf"sim\.layout\(((?:{_TEXT}|[^()])+)\)")


def as_flags(message: str) -> str:
    """``sim.layout(time='t')`` becomes ``--time t``."""
    message = _LAYOUT_CALL.sub(lambda call: call[1], message)
    message = message.replace("sim.warmup()", "--warmup auto")
    return _ARGUMENT.sub(_flag, message.replace("sim.layout()", "the roles in --help"))


def _flag(argument: re.Match[str]) -> str:
    name, spelling = (part for part in argument.groups() if part is not None)
    flag = "warmup" if name == "at" else name
    if spelling in ("", "..."):
        return f"--{flag}"
    try:
        value = ast.literal_eval(spelling)
    except (ValueError, SyntaxError):
        return argument[0]
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if isinstance(value, list | tuple):
        value = ",".join(str(each).replace(",", "\\,") for each in value)
    return f"--{flag} {shlex.quote(str(value))}"
