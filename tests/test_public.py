"""What users' programs may rest on. A line of public.txt may gain at its end, but never lose.

It holds the public names with their arguments, the flags, and the members that the manual lists.
"""

import argparse
import inspect
import re
from pathlib import Path
from typing import Any

import jaxinv
from jaxinv._cli.options import parser

DOCS = Path(__file__).resolve().parents[1] / "docs"


def arguments(function):
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if name != "self":
            words.append(name + "=" * (parameter.default is not parameter.empty))
    return f"({', '.join(words)})"


def listed(text):
    """The names in the first column of this text's tables, and those that it shows as calls."""
    first_cells = " ".join(re.findall(r"(?m)^\| (.*?) \|", text))
    return {*re.findall(r"`(\w+)", first_cells), *re.findall(r"(\w+)\(", text)}


def hooks(base, shown):
    """What a user's subclass may override, or must if it is abstract."""
    for name, member in sorted(vars(base).items()):
        if name in shown and name != "__init__":
            required = " abstract" * (name in base.__abstractmethods__)
            signature = arguments(member) if inspect.isfunction(member) else ""
            yield f"{base.__name__}.{name}{signature}{required}"
    for name in sorted(base.__abstractvars__):
        yield f"{base.__name__}.{name} abstract"


def surface():
    for name in sorted(jaxinv.__all__):
        member = getattr(jaxinv, name)
        if not inspect.isclass(member):
            yield name + arguments(member)
        elif inspect.isabstract(member) or issubclass(member, Exception):
            yield name
        else:
            yield name + arguments(member.__init__)
    members = listed((DOCS / "reference/results.md").read_text("utf-8"))
    for name, member in inspect.getmembers(jaxinv.Result):
        if name in members:
            yield f"Result.{name}" + (arguments(member) if inspect.isfunction(member) else "")
    extending = (DOCS / "how-to/extending.md").read_text("utf-8")
    of_forward, of_priors = map(listed, extending.split("## A prior from white noise"))
    yield from hooks(jaxinv.Prior, of_priors)
    yield from hooks(jaxinv.WhiteNoisePrior, of_priors)
    yield from hooks(jaxinv.Forward, of_forward)
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        words = [word for a in command._actions[1:] for word in a.option_strings or [a.dest]]
        yield " ".join(["jaxinv", name, *words])


def test_names_arguments_and_flags_are_those_on_record():
    assert list(surface()) == Path(__file__).with_name("public.txt").read_text().splitlines()


def public_functions():
    for name in jaxinv.__all__:
        member = getattr(jaxinv, name)
        if inspect.isfunction(member):
            yield name, member
        elif not inspect.isabstract(member) and not issubclass(member, Exception):
            yield name, member.__init__
    for owner in (jaxinv.Result, jaxinv.Prior, jaxinv.WhiteNoisePrior, jaxinv.Forward):
        for name, member in vars(owner).items():
            if inspect.isfunction(member) and not name.startswith("_"):
                yield f"{owner.__name__}.{name}", member


def test_every_public_parameter_has_a_type():
    parameters = {
        f"{name}({parameter.name})": parameter.annotation
        for name, function in public_functions()
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    }
    assert {"run(out)", "FFTMA(covariance)", "Prior.draw(key)"} <= parameters.keys()
    vague = (Any, Any | None, "Any", inspect.Parameter.empty)
    assert [name for name, annotation in parameters.items() if annotation in vague] == []
