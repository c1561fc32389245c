"""What users' programs may rest on. A line of public.txt may gain at its end, but never lose."""

import argparse
import inspect
from pathlib import Path

import jaxinv
from jaxinv._cli.options import parser


def arguments(function):
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if name != "self":
            words.append(name + "=" * (parameter.default is not parameter.empty))
    return f"({', '.join(words)})"


def surface():
    for name in sorted(jaxinv.__all__):
        member = getattr(jaxinv, name)
        if not inspect.isclass(member):
            yield name + arguments(member)
        elif inspect.isabstract(member) or issubclass(member, Exception):
            yield name
        else:
            yield name + arguments(member.__init__)
    for name, member in inspect.getmembers(jaxinv.Result):
        if not name.startswith("_"):
            yield f"Result.{name}" + (arguments(member) if inspect.isfunction(member) else "")
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        words = [word for a in command._actions[1:] for word in a.option_strings or [a.dest]]
        yield " ".join(["jaxinv", name, *words])


def test_names_arguments_and_flags_are_those_on_record():
    assert list(surface()) == Path(__file__).with_name("public.txt").read_text().splitlines()
