"""The where clause of an event filter (OPC UA Part 4, 7.7).

asyncua's reads only the first name of a path, lacks Like and subtypes, and drops an event in silence when it
cannot tell.
"""

# asyncua declares types of its own for the plain numbers and strings that it takes.
# mypy: disable-error-code="arg-type"

import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from asyncua import ua

MAX_ELEMENTS, MAX_OPERANDS, MAX_PATTERN = 100, 2000, 1000

Codes, Operator = ua.StatusCodes, ua.FilterOperator
Fields = Mapping[str, Any]  # of one event, by path. What it lacks is null.
_PATTERN_PART = re.compile(r"\\(?P<escaped>.)|\[(?P<negated>[\^!]?)(?P<list>(?:\\.|[^\]\\])+)\]|.", re.DOTALL)
_ANY = frozenset({True, False, None})


class FilterRefused(Exception):
    def __init__(self, code: int, element: int = 0) -> None:
        self.code, self.element = code, element


def field_name(operand: Any) -> str:
    """As "ActiveState/Id". With no path, the node id of an event is that of its condition."""
    path = operand.BrowsePath or []
    names = [step.TargetName for step in path.Elements or []] if isinstance(path, ua.RelativePath) else path
    if names:
        return "/".join(str(name.Name) for name in names)
    return "NodeId" if operand.AttributeId == ua.AttributeIds.NodeId else ""


class WhereClause:
    """Raises `FilterRefused` for a filter that is malformed, or that cannot be served."""

    def __init__(
        self,
        where: ua.ContentFilter,
        known_fields: Collection[str],
        subtypes: Mapping[ua.NodeId, Collection[ua.NodeId]],
    ) -> None:
        self._elements, self._known, self._subtypes = where.Elements or [], known_fields, subtypes
        # By index, each after those that it refers to.
        self._steps: dict[int, tuple[Callable[..., Any], list[tuple[str, Any]]]] = {}
        self._outcomes: dict[int, frozenset[bool | None]] = {}
        operands = sum(len(element.FilterOperands or []) for element in self._elements)
        if len(self._elements) > MAX_ELEMENTS or operands > MAX_OPERANDS:
            raise FilterRefused(Codes.BadTooManyOperations)
        if self._elements and True not in self._compile(0, ()):
            raise FilterRefused(Codes.BadFilterOperandInvalid)  # it needs a field that no event of ours has

    def passes(self, fields: Fields) -> bool:
        results: dict[int, Any] = {}
        for index, (function, operands) in self._steps.items():
            results[index] = function(
                *(
                    value
                    if kind == "literal"
                    else results[value]
                    if kind == "element"
                    else _plain(fields.get(value))
                    for kind, value in operands
                )
            )
        return not results or _truth(results[0]) is True

    def _compile(self, index: int, callers: Sequence[int]) -> frozenset[bool | None]:
        """Returns the truth values that the element can take."""
        if index in self._outcomes:
            return self._outcomes[index]
        element = self._elements[index]
        if element.FilterOperator not in _OPERATORS:
            raise FilterRefused(Codes.BadFilterOperatorUnsupported, index)
        function, count = _OPERATORS[element.FilterOperator]
        given = element.FilterOperands or []
        if len(given) < count or (len(given) > count and element.FilterOperator != Operator.InList):
            raise FilterRefused(Codes.BadFilterOperandCountMismatch, index)
        operands = [self._operand(operand, index, callers) for operand in given]
        kind, last = operands[-1]
        if element.FilterOperator == Operator.OfType:
            if kind != "literal" or not isinstance(last, ua.NodeId):
                raise FilterRefused(Codes.BadFilterOperandInvalid, index)
            types = [last, *self._subtypes.get(last, ())]
            operands = [("field", "EventType"), *(("literal", each) for each in types)]
        elif element.FilterOperator == Operator.Like:
            if kind != "literal" or not isinstance(last, str) or len(last) > MAX_PATTERN:
                raise FilterRefused(Codes.BadFilterOperandInvalid, index)
            try:
                operands[-1] = ("literal", _pattern(last))
            except re.error as error:
                raise FilterRefused(Codes.BadFilterOperandInvalid, index) from error
        possible = [
            self._outcomes[value]
            if kind == "element"
            else frozenset({None})
            if kind == "field" and value not in self._known
            else _ANY
            for kind, value in operands
        ]
        if element.FilterOperator in (Operator.And, Operator.Or, Operator.Not, Operator.IsNull):
            outcomes = frozenset(function(*values) for values in product(*possible))
        else:
            needed = possible[:1] if element.FilterOperator == Operator.InList else possible
            outcomes = frozenset({None}) if {None} in needed else _ANY
        self._steps[index], self._outcomes[index] = (function, operands), outcomes
        return outcomes

    def _operand(self, operand: Any, index: int, callers: Sequence[int]) -> tuple[str, Any]:
        if isinstance(operand, ua.LiteralOperand):
            value = operand.Value and operand.Value.Value
            if not isinstance(value, list):
                return "literal", _plain(value)
        elif isinstance(operand, ua.SimpleAttributeOperand | ua.AttributeOperand):
            if not operand.IndexRange:
                return "field", field_name(operand)
        elif isinstance(operand, ua.ElementOperand):
            if operand.Index >= len(self._elements) or operand.Index in (index, *callers):
                raise FilterRefused(Codes.BadFilterElementInvalid, index)
            self._compile(operand.Index, (*callers, index))
            return "element", operand.Index
        raise FilterRefused(Codes.BadFilterOperandInvalid, index)


def _plain(value: Any) -> Any:
    if isinstance(value, ua.LocalizedText):
        return value.Text
    if isinstance(value, ua.QualifiedName):
        return value.Name
    if isinstance(value, ua.StatusCode):
        return value.value
    if isinstance(value, ua.NodeId):  # also an expanded one, and in whichever encoding
        return ua.NodeId(value.Identifier, value.NamespaceIndex)
    return value


def _converted(value: Any, like: Any) -> Any:
    """A text gives way to the other operand's type."""
    if isinstance(value, str):
        with suppress(ValueError, ua.UaError):
            if isinstance(like, int | float):
                return float({"true": "1", "false": "0"}.get(value.lower(), value))
            if isinstance(like, ua.NodeId):
                return _plain(ua.NodeId.from_string(value))
    return value


def _truth(value: Any) -> bool | None:
    value = _converted(value, True)
    return bool(value) if isinstance(value, int | float) else None


def _comparing(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def function(left: Any, right: Any) -> Any:
        if left is None or right is None:
            return None
        try:
            return compare(_converted(left, right), _converted(right, left))
        except (TypeError, AttributeError):
            return False

    return function


_equals, _at_least, _at_most = map(_comparing, (operator.eq, operator.ge, operator.le))


def _not(value: Any) -> bool | None:
    return None if (truth := _truth(value)) is None else not truth


def _or(*values: Any) -> bool | None:
    truths = set(map(_truth, values))
    return True if True in truths else None if None in truths else False


def _and(left: Any, right: Any) -> bool | None:
    return _not(_or(_not(left), _not(right)))


def _in_list(value: Any, *choices: Any) -> bool | None:
    return _or(*(_equals(value, choice) for choice in choices))


def _pattern(like: str) -> list[re.Pattern[str]]:
    """The pieces between the wildcards. Each is found once, from the left, so no pattern takes long."""
    pieces = [r"\A"]
    for part in _PATTERN_PART.finditer(like):
        if part[0] == "%":
            pieces.append("")
        elif part["list"]:
            members = re.findall(r"\\.|.", part["list"], re.DOTALL)
            listed = "".join(member if member == "-" else re.escape(member[-1]) for member in members)
            pieces[-1] += f"[{'^' if part['negated'] else ''}{listed}]"
        else:
            pieces[-1] += "." if part[0] == "_" else re.escape(part["escaped"] or part[0])
    pieces[-1] += r"\Z"
    return [re.compile(piece, re.DOTALL) for piece in pieces]


def _like(value: Any, pieces: Sequence[re.Pattern[str]]) -> bool | None:
    if value is None:
        return None
    text, at = value.to_string() if isinstance(value, ua.NodeId) else str(value), 0
    for piece in pieces:
        if not (found := piece.search(text, at)):
            return False
        at = found.end()
    return True


# With the number of operands, which for InList is the least.
_OPERATORS: dict[ua.FilterOperator, tuple[Callable[..., Any], int]] = {
    Operator.Equals: (_equals, 2),
    Operator.IsNull: (lambda value: value is None, 1),
    Operator.GreaterThan: (_comparing(operator.gt), 2),
    Operator.LessThan: (_comparing(operator.lt), 2),
    Operator.GreaterThanOrEqual: (_at_least, 2),
    Operator.LessThanOrEqual: (_at_most, 2),
    Operator.Like: (_like, 2),
    Operator.Not: (_not, 1),
    Operator.Between: (lambda value, low, high: _and(_at_least(value, low), _at_most(value, high)), 3),
    Operator.InList: (_in_list, 2),
    Operator.And: (_and, 2),
    Operator.Or: (_or, 2),
    Operator.OfType: (_in_list, 1),
    Operator.BitwiseAnd: (_comparing(operator.and_), 2),
    Operator.BitwiseOr: (_comparing(operator.or_), 2),
}
