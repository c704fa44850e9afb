"""A patsy formula: which columns it reads, and the matrices that it makes of them."""

from __future__ import annotations

import ast
import builtins
import copy
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.parse_formula

from .._data import dtypes
from .._data.layout import Name, Names, require_columns
from .._errors import is_number
from .._stats.ragged import Array


class _Rank:
    """Mid-ranks among the fitted runs. A new value gets one between its neighbours'."""

    def memorize_chunk(self, values: Any) -> None:
        self._levels, counts = np.unique(values, return_counts=True)
        self._ranks = np.cumsum(counts) - (counts - 1) / 2

    def memorize_finish(self) -> None:
        """patsy calls this; there is only ever one chunk."""

    def transform(self, values: Any) -> Array:
        return np.interp(values, self._levels, self._ranks)


_ALWAYS_AVAILABLE = {
    "np": np,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "rank": patsy.stateful_transform(_Rank),
}
_KEEP_BLANKS = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Formula:
    text: str
    outputs: Names
    """The columns on the left."""
    inputs: Names
    """The columns on the right."""
    multiplied: Names
    """The inputs that enter arithmetic, where integers could overflow or be rounded."""
    namespace: Mapping[str, Any]
    """The caller's functions and constants that the formula uses."""

    @classmethod
    def _parse(
        cls, text: str, available: Collection[Name], variables: Mapping[str, Any]
    ) -> Formula:
        with _explaining(text):
            description = patsy.ModelDesc.from_formula(text)
            left, right = (
                [ast.parse(factor.code, mode="eval") for term in terms for factor in term.factors]
                for terms in (description.lhs_termlist, description.rhs_termlist)
            )
        if len(left) != 1 or not description.rhs_termlist:
            raise ValueError(
                f'The formula {text!r} needs one response, then ~, then its terms: "wait ~ load". '
                'To multiply or divide responses, use I(): "I(wait / service) ~ load".'
            )
        used = {n.id for tree in left + right for n in ast.walk(tree) if isinstance(n, ast.Name)}
        # A caller's C or Q from a queueing formula, or its frame called log, hides no function.
        provided = (*patsy.builtins.__all__, *_ALWAYS_AVAILABLE)
        used -= {name for name in provided if not callable(variables.get(name))}
        used -= {"C", "I", "Q"}
        as_levels = _columns_in([t for t in right if _is_call(t.body, "C")], available, variables)
        computed = [t for t in right if _computes(t, products_only=False)]
        multiplied = [t for t in right if _computes(t, products_only=True)]
        return cls(
            text,
            outputs=_columns_in(left, available, variables),
            inputs=_columns_in(right, available, variables),
            multiplied=(
                *_columns_in(multiplied, available, variables),
                *(n for n in _columns_in(computed, available, variables) if n not in as_levels),
            ),
            namespace={
                name: _snapshot(variables[name])
                for name in used
                if name in variables and (name not in available or callable(variables[name]))
            },
        )

    @classmethod
    def each(
        cls, text: str, available: Collection[Name], variables: Mapping[str, Any]
    ) -> dict[str, Formula]:
        """A formula for each response on the left, by its name."""
        if not isinstance(text, str):
            raise ValueError(f'The formula must be text, such as "wait ~ load", not {text!r}.')
        _check_spelling(text, available)
        with _explaining(text):
            left = patsy.ModelDesc.from_formula(text).lhs_termlist
            right = patsy.parse_formula.parse_formula(text).args[-1].origin.relevant_code()
        texts = {term.name(): f"{term.name()} ~ {right}" for term in left}
        if len(texts) < 2:
            texts = {next(iter(texts), ""): text}
        return {name: cls._parse(each, available, variables) for name, each in texts.items()}

    @property
    def left(self) -> str:
        return patsy.ModelDesc.from_formula(self.text).lhs_termlist[0].name()

    @property
    def label(self) -> str:
        """The left side, without the ``Q("...")`` that an odd name needs there."""
        return re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", self.left)

    @property
    def derived_terms(self) -> list[str]:
        """The terms that are more than a factor's name, as it stands or in ``C()``."""
        name = r"""(\w+|Q\((["']).*\3\))"""
        terms = (term.name() for term in patsy.ModelDesc.from_formula(self.text).rhs_termlist)
        return [term for term in terms if not re.fullmatch(rf"(C\()?{name}(?(1)\))", term)]

    def require(self, available: Collection[Name]) -> None:
        require_columns("the formula", (*self.outputs, *self.inputs), available)

    def columns_of(self, code: str) -> Names:
        """The factors that one of patsy's pieces of code reads."""
        variables = {**_ALWAYS_AVAILABLE, **self.namespace}
        return _columns_in([ast.parse(code, mode="eval")], self.inputs, variables)

    def response(self, frame: pd.DataFrame, training: pd.DataFrame | None = None) -> Array:
        """The left side; ranks and the like are relative to the ``training`` runs, if given."""
        with _explaining(self.text):
            terms = patsy.ModelDesc([], patsy.ModelDesc.from_formula(self.text).lhs_termlist)
            if training is not None:
                terms = self._matrix(terms, training, self.outputs).design_info
            values = np.asarray(self._matrix(terms, frame, self.outputs))
        if values.shape != (len(frame), 1):
            raise ValueError(
                f"The left side of {self.text!r} must give one number for each run. It sees "
                "run means; for the share of rows that meet a condition, add that as a column: "
                'log.assign(late=log["wait"] > 5).'
            )
        return values[:, 0]

    def design(self, frame: pd.DataFrame, like: Any = None) -> patsy.DesignMatrix:
        """The right side's columns; with ``like``, coded as in that earlier design."""
        with _explaining(self.text):
            terms = like or patsy.ModelDesc(
                [], patsy.ModelDesc.from_formula(self.text).rhs_termlist
            )
            return self._matrix(terms, frame, self.inputs)

    def _matrix(self, terms: Any, frame: pd.DataFrame, names: Names) -> patsy.DesignMatrix:
        data = {name: _plain(frame[name], name in self.multiplied) for name in names}
        for name in data.keys() & {"C", "I", "Q", *self.namespace}:
            function = self.namespace.get(name) or getattr(patsy.builtins, name)  # type: ignore[arg-type]
            data[name] = _callable(data[name], function)
        environment = patsy.EvalEnvironment([dict(self.namespace), _ALWAYS_AVAILABLE])
        if isinstance(terms, patsy.ModelDesc):
            outer = environment.with_outer_namespace(vars(patsy.builtins))
            frozen = [
                [_FrozenFactor(f, data, outer) for f in t.factors] for t in terms.rhs_termlist
            ]
            terms = patsy.ModelDesc([], [patsy.Term(factors) for factors in frozen])
        # With an intercept alone, patsy takes the number of rows from a frame.
        return patsy.dmatrix(terms, data or frame, environment, _KEEP_BLANKS)


def _is_call(node: ast.expr, function: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == function


def _computes(tree: ast.Expression, *, products_only: bool) -> bool:
    """Return whether a factor does arithmetic, and nothing that needs whole numbers."""
    nodes = list(ast.walk(tree))
    if products_only:
        return any(isinstance(node, ast.Pow | ast.Mult) for node in nodes)
    whole = ast.Subscript | ast.BitAnd | ast.BitOr | ast.LShift | ast.RShift
    is_plain = isinstance(tree.body, ast.Name) or _is_call(tree.body, "C")
    takes = any(getattr(node, "attr", "") in ("take", "choose", "astype") for node in nodes)
    return not (is_plain or takes or any(isinstance(node, whole) for node in nodes))


def _snapshot(value: Any) -> Any:
    """Return a copy of a container of constants, which the caller may change after the fit."""
    is_container = isinstance(value, list | dict | set | np.ndarray | pd.Series | SimpleNamespace)
    return copy.deepcopy(value) if is_container else value


def powers_in(codes: Iterable[str]) -> Counter[str]:
    """Return the power of each variable in a term: ``{"x": 2, "z": 1}`` for ``I(x**2):z``."""

    def of(node: ast.expr) -> Counter[str]:
        function = ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
        if isinstance(node, ast.Call) and node.args:
            if function in ("I", "C", "center", "standardize", "scale"):
                return of(node.args[0])
            if function == "square":
                return of(node.args[0]) + of(node.args[0])
            if function == "power" and len(node.args) == 2:
                return of(ast.BinOp(node.args[0], ast.Pow(), node.args[1]))
        if isinstance(node, ast.Constant):
            return Counter()
        if isinstance(node, ast.BinOp):
            left, right, exponent = of(node.left), of(node.right), getattr(node.right, "value", 0)
            if isinstance(node.op, ast.Pow) and exponent in range(1, 10):
                return Counter({name: power * int(exponent) for name, power in left.items()})
            is_shift = isinstance(node.op, ast.Add | ast.Sub | ast.Div) and not right
            if isinstance(node.op, ast.Mult) or is_shift:
                return left + right
        return Counter([ast.unparse(node)])

    return sum((of(ast.parse(code, mode="eval").body) for code in codes), Counter())


class _FrozenFactor(patsy.EvalFactor):
    """A factor whose column statistics, such as ``x.mean()``, keep their fitted values."""

    def __init__(self, factor: Any, data: Mapping[Any, Any], environment: Any) -> None:
        class Freezer(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                reads = any(getattr(n, "id", None) in {*data, "Q"} for n in ast.walk(node))
                with suppress(Exception):  # patsy reports what is wrong with the whole factor.
                    value = (
                        environment.eval(ast.unparse(node), inner_namespace=data) if reads else None
                    )
                    if is_number(value) and np.isfinite(np.asarray(value)):
                        return ast.parse(f"({np.asarray(value).item()!r})", mode="eval").body
                return self.generic_visit(node)

        super().__init__(
            ast.unparse(Freezer().visit(ast.parse(factor.code, mode="eval"))), factor.origin
        )
        self._name = factor.name()

    def name(self) -> str:
        return self._name


def _callable(column: pd.Series, function: Any) -> pd.Series:
    """A column that is also the function of its name, so that a factor ``C`` allows ``C(A)``."""
    return type("Column", (pd.Series,), {"__call__": staticmethod(function)})(column)


def _plain(column: pd.Series, as_float: bool) -> pd.Series:
    """patsy knows only NumPy's dtypes, and gives unused categories a column."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if not dtypes.is_numeric(column):
        return column if dtypes.is_temporal(column) else column.astype(object)
    values = np.array(column.tolist())
    stays = values.dtype.kind == "b" or (values.dtype.kind == "i" and not as_float)
    return pd.Series(values if stays else values.astype(float))


def _columns_in(
    trees: list[ast.Expression], available: Collection[Name], variables: Mapping[str, Any]
) -> Names:
    found: list[Name] = []
    for tree in trees:
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        functions = [call.func for call in calls]
        functions += [
            f.value
            for f in functions
            if isinstance(f, ast.Attribute) and getattr(f.value, "id", None) not in available
        ]
        names = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in functions]
        quoted: list[Any] = [
            call.args[0].value
            for call in calls
            if getattr(call.func, "id", "") == "Q"
            and call.args
            and isinstance(call.args[0], ast.Constant)
        ]
        read = [name for name in names if name in available] + quoted
        # The caller's variables may be a term's constants, but never stand in for its column.
        known = (
            {*variables, *_ALWAYS_AVAILABLE, *patsy.builtins.__all__, *dir(builtins)}
            if read
            else ()
        )
        require_columns("the formula", quoted + [n for n in names if n not in known], available)
        found += read
    return tuple(dict.fromkeys(found))


def _check_spelling(text: str, available: Collection[Name]) -> None:
    """Catch what patsy would silently read as something else."""
    bare = re.sub(r"""(["']).*?\1""", "", text)
    for name in available:
        is_odd = isinstance(name, str) and not name.isidentifier() and re.search(r"[^\W\d]", name)
        if is_odd and re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", bare):
            if all(part in available for part in re.findall(r"\w+", str(name))):
                continue
            raise ValueError(f'In a formula, write the column {name!r} as Q("{name}").')
    if "^" in bare:
        raise ValueError(f"In {text!r}, ^ is Python's exclusive or. A square is I(x**2).")
    if re.search(r"\(\s*[01]\s*\|", bare):
        raise ValueError(
            f"In {text!r}, | is Python's or: there are no random effects. For noise that a "
            "replication shares across scenarios, use cov='full'."
        )
    with _explaining(text):
        root = patsy.parse_formula.parse_formula(text)
    if root.type == "~" and len(root.args) == 2:
        left = root.args[0]
        if any(node.type == "-" for node in _descendants(left)):
            raise ValueError(
                f"On the left of {text!r}, - removes a term. For arithmetic, write "
                f"I({left.origin.relevant_code()})."
            )
    for node in _descendants(root):
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            term, power = node.args[0].origin.relevant_code(), node.args[1].origin.relevant_code()
            raise ValueError(
                f"In {text!r}, ** crosses terms, and would leave just {term}. For a power, write "
                f"I({term}**{power})."
            )


def _descendants(node: Any) -> Iterator[Any]:
    yield node
    for argument in node.args:
        yield from _descendants(argument)


@contextmanager
def _explaining(text: str) -> Iterator[None]:
    try:
        # Logarithms of zero and the like are reported afterwards, with their scenario.
        with np.errstate(all="ignore"):
            yield
    except (patsy.PatsyError, SyntaxError) as error:
        cause = getattr(error, "message", None) or str(error)
        if "outermost knots" in cause:
            cause = "a spline has no value beyond the ranges tried. Stay within them"
        hint = (
            ' Write a column with an odd name as Q("its name").'
            if isinstance(error, SyntaxError)
            else ""
        )
        raise ValueError(f"The formula {text!r} cannot be evaluated: {cause}.{hint}") from error
