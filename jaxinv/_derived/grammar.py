"""From the text of an expression to a list of steps. Python's `ast` parses it; nothing runs it."""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from jaxinv._core.errors import InputError, suggest

_LONGEST = 2000  # characters
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)|\*\*|[-+*/^(),]|(?P<stray>\S)"
)
_WIDTH = 3  # characters that each token is given, so that a column tells which it is
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_CURES = {
    "−": "Write a minus as -.",
    "×": "Write a product with *.",
    "·": "Write a product with *.",
    "=": "Write only the right-hand side.",
    "{": "Write a name without braces.",
}
_ALLOWED = "An expression holds numbers, names, + - * / **, brackets and functions such as exp."
_MALFORMED = "an operator such as *, a value or a bracket is missing here, or is one too many."
_TOO_LARGE = "it is too long, or nested too deeply. Give its parts names of their own."


@dataclass(frozen=True)
class Operation:
    """Takes the last `count` values, and leaves one."""

    name: str
    count: int


Step = float | str | Operation
"""In postfix order, a number, a name, or what is done to the values before it."""


def parse(text: str, functions: Mapping[str, int]) -> tuple[Step, ...]:
    """`functions` gives the number of arguments of each. A sign is the operation `negative`."""
    if len(text) > _LONGEST:
        raise InputError(f"{_TOO_LARGE} The limit is {_LONGEST:,} characters.")
    tokens = list(_TOKEN.finditer(text))
    steps: list[Step] = []
    pending = [_tree(tokens)]  # a stack, as a long sum is deeper than Python may recurse
    while pending:
        node = pending.pop()
        token = tokens[node.col_offset // _WIDTH]
        match node:
            case ast.Name() if token["name"]:
                steps.append(token[0].strip("`"))
            case ast.Name():
                if math.isinf(float(token[0])):
                    raise _fault(token, f"{token[0]:.30} is too large a number.")
                steps.append(float(token[0]))
            case ast.BinOp(left, operator, right):
                steps.append(Operation(_OPERATORS[type(operator)], 2))
                pending += [left, right]
            case ast.UnaryOp(sign, operand):
                steps += [Operation("negative", 1)] * isinstance(sign, ast.USub)
                pending.append(operand)
            case ast.Call(ast.Name(), arguments, []) if token["name"]:
                steps.append(_call(token, len(arguments), functions))
                pending += arguments
            case _:
                raise _fault(token, _MALFORMED)
    return tuple(reversed(steps))


def _tree(tokens: list[re.Match[str]]) -> ast.expr:
    """Python sees `_` for each name and number, as it would refuse `lambda` and `07`."""
    for token in tokens:
        if stray := token["stray"]:
            raise _fault(token, f"{stray!r} has no meaning here. {_CURES.get(stray, _ALLOWED)}")
    words = ("_" if token.lastgroup else token[0].replace("^", "**") for token in tokens)
    try:
        return ast.parse("".join(word.ljust(_WIDTH) for word in words), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_LARGE) from None
    except SyntaxError as error:
        if not tokens:
            raise InputError(f"it is empty. {_ALLOWED}") from None
        cause = _TOO_LARGE if "too many nested" in error.msg else _MALFORMED
        place = min(((error.offset or 0) - 1) // _WIDTH, len(tokens) - 1)  # no offset at the end
        raise _fault(tokens[place], cause) from None


def _call(token: re.Match[str], count: int, functions: Mapping[str, int]) -> Operation:
    if (name := token[0]) not in functions:
        raise _fault(token, f"there is no function named '{name}'. {suggest(name, functions)}")
    if count != (wanted := functions[name]):
        cause = f"{name} takes {wanted} argument{'s' * (wanted > 1)}, but is given {count}."
        raise _fault(token, cause)
    return Operation(name, count)


def _fault(token: re.Match[str], cause: str) -> InputError:
    return InputError(f"character {token.start() + 1}: {cause}")
