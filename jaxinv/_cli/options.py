"""The commands and their options, named as the arguments of the functions in `_commands`.

An option that is not given is not passed, so each default is stated once, in its function.
"""

import argparse
import tomllib
from collections.abc import Callable
from typing import Any

from jaxinv._core.version import __version__

Add = Callable[..., argparse.Action]


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="jaxinv",
        description="Probabilistic inversion with geostatistical priors.",
        epilog="To start: jaxinv init demo && jaxinv run demo/problem.toml --out demo/run",
    )
    top.add_argument("--version", action="version", version=f"jaxinv {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for declare in _COMMANDS:
        command = commands.add_parser(
            declare.__name__.lstrip("_"),
            help=declare.__doc__,
            description=declare.__doc__,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        declare(command.add_argument)
    return top


def _init(add: Add) -> None:
    """write a working project, from an example or from your own picks"""
    add("folder", metavar="DIR")
    add("--example", metavar="NAME", help="crosshole (default), channels, refraction or bedrock")
    add("--picks", metavar="FILE", help="your traveltimes, from which grid, prior and noise follow")
    add("--columns", type=_columns, metavar="sx=1,sz=2,...", help="if the header does not tell")
    add("--elevation", action="store_true", help="the file's z is elevation, and not depth")
    add("--cell", type=float, metavar="SIZE", help="the size of a cell, in the file's unit")
    add("--survey", metavar="KIND", help="surface, crosshole, vsp, downhole or plan")
    add(
        "--offset", type=float, metavar="DISTANCE", help="from shot to borehole, for depth and time"
    )
    add("--sources", metavar="FILE", help="the shots' positions, if the picks name stations")
    add("--receivers", metavar="FILE", help="likewise")
    add("--time-unit", metavar="UNIT", help="of the times, such as ms, if the file does not tell")
    add("--no-elevation", dest="elevation", action="store_false", help="the file's z is depth")
    add("--layers", type=int, metavar="N", help="for refraction, such as 2 for soil on rock")


def _check(add: Add) -> None:
    """validate a problem, and say what a run would do and need"""
    _config(add)
    _json(add)
    add("--plot", nargs="?", const="check.png", metavar="FILE.png", help="draw survey and images")
    add("--priors", action="store_true", help="test that each perturbation keeps its prior")
    add("--sweeps", type=int, metavar="N", help="the length of that test, in sweeps of the grid")


def _run(add: Add) -> None:
    """sample the posterior, and write a report"""
    _config(add)
    add("--out", required=True, metavar="DIR", help="a new folder for the run")
    _overrides(add)
    _running(add)
    add("--overwrite", action="store_true", help="replace a run that is in the folder")
    add("--start-from", metavar="RUN", help="begin the chains at the models of an earlier run")


def _resume(add: Add) -> None:
    """continue a run"""
    add("folder", metavar="DIR")
    add("--iterations", type=int, metavar="N", help="the new total per chain, after warm-up")
    _running(add)


def _summary(add: Add) -> None:
    """show a run's diagnostics, also while it is going"""
    add("folder", metavar="DIR")
    _json(add)


def _report(add: Add) -> None:
    """write a run's report.html again"""
    add("folder", metavar="DIR")
    add(
        "--depth-to",
        action=_Assign,
        type=_setting,
        metavar="FIELD=VALUE",
        help="give the depth at which a field first reaches a value, such as velocity=1500",
    )


def _export(add: Add) -> None:
    """write posterior maps and realisations for other programs"""
    add("folder", metavar="DIR")
    add("--out", required=True, metavar="FILE", help="ends in .vti, .vtk, .gslib, .csv or .mat")
    add("--priors", nargs="+", metavar="NAME", help="default: all")
    add("--quantiles", nargs="*", type=float, metavar="Q", help="between 0 and 1")
    add("--realisations", type=int, metavar="N", help="how many to include")
    add(
        "--z-up",
        action=argparse.BooleanOptionalAction,
        help="write elevation in place of depth; the default for VTK and GSLIB",
    )


def _draw(add: Add) -> None:
    """make realisations of the prior"""
    _config(add)
    add("-n", type=int, required=True, metavar="N", help="how many")
    add("--out", required=True, metavar="FILE.nc")
    add("--seed", type=int, metavar="S")
    add("--plot", metavar="FILE.png", help="show some of them")


def _predict(add: Add) -> None:
    """print the forward response of a model, one number a line"""
    _config(add)
    add(
        "--model",
        required=True,
        action=_Assign,
        type=_model,
        nargs="+",
        metavar="NAME=VALUE",
        help="a number or an array file, for each prior that the forward models read",
    )
    add("--data", metavar="NAME", help="one data set; default: all, in the problem file's order")


def _fit(add: Add) -> None:
    """fit a prior to a sample model or to logs, and print its table"""
    add("sample", metavar="FILE")
    add("--points", action="store_true", help="the file has rows of coordinates and a value")
    add("--cell", type=float, nargs="+", metavar="SIZE", help="of an array: one, or x, y, z")
    add("--axes", metavar="AXES", help="such as xz")
    add("--type", metavar="TYPE", help="of covariance, such as Sph; default: the best")
    add("--normal-score", action="store_true", help="fit the normal scores of the values")
    add("--no-nugget", dest="nugget", action="store_false")
    add("--isotropic", action="store_true")
    add("--max-lag", type=float, metavar="DISTANCE")
    add("--name", metavar="NAME", help="of the prior in the printed table")
    add("--plot", metavar="FILE.png", help="draw the variograms and the fit")
    add("--no-decluster", dest="decluster", action="store_false", help="let all points count alike")


def _sweep(add: Add) -> None:
    """run one problem over lists of settings, and compare the runs"""
    _config(add)
    add("--out", required=True, metavar="DIR", help="the same folder again resumes the sweep")
    add(
        "--set",
        dest="settings",
        required=True,
        action=_Assign,
        type=_settings,
        metavar="KEY=A,B,...",
        help="a key of the problem file and its values, such as sampler.seed=1,2,3",
    )
    _devices(add)
    _json(add)


def _validate(add: Add) -> None:
    """test the error bars, by leaving out shots in turn and predicting them"""
    _config(add)
    add("--out", required=True, metavar="DIR", help="the same folder again resumes it")
    add("--folds", type=int, metavar="N", help="each leaves out every Nth shot; default: 5")
    add("--start-from", metavar="RUN", help="a run of all the data; default: make one")
    _overrides(add)
    _devices(add)
    _json(add)


def _compare(add: Add) -> None:
    """rank runs by their evidence"""
    add("runs", nargs="+", metavar="RUN")
    _json(add)


def _doctor(add: Add) -> None:
    """check that a GPU or TPU is seen and gives right answers, and how fast it is"""
    _json(add)


_COMMANDS = (
    *(_init, _check, _run, _resume, _summary, _report, _export),
    *(_draw, _predict, _fit, _sweep, _validate, _compare, _doctor),
)


def _config(add: Add) -> None:
    add("config", metavar="CONFIG", help="the problem file")


def _overrides(add: Add) -> None:
    add(
        "--set",
        dest="overrides",
        action=_Assign,
        type=_setting,
        metavar="KEY=VALUE",
        help="override a key of the problem file, such as sampler.seed=2",
    )


def _json(add: Add) -> None:
    add("--json", dest="as_json", action="store_true", help="print JSON")


def _devices(add: Add) -> None:
    add("--devices", type=int, metavar="N", help="how many cores or GPUs; default: all")


def _running(add: Add) -> None:
    _devices(add)
    add("--checkpoint-seconds", type=float, metavar="S", help="the time between checkpoints")
    add("--distributed", action="store_true", help="share the chains between processes")


class _Assign(argparse.Action):
    """Gathers NAME=VALUE options into a dict."""

    def __call__(self, parser: argparse.ArgumentParser, space: Any, given: Any, *_: Any) -> None:  # type: ignore[override]
        gathered = vars(space).setdefault(self.dest, {})
        for name, value in given if isinstance(given, list) else [given]:
            if name in gathered:
                raise argparse.ArgumentError(self, f"{name} is given twice")
            gathered[name] = value


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not '{text}'")
    return name, value


def _model(text: str) -> tuple[str, float | str]:
    name, value = _pair(text)
    try:
        return name, float(value)
    except ValueError:
        return name, value


def _columns(text: str) -> dict[str, int | str]:
    pairs = map(_pair, text.strip("{} ").split(","))
    return {role: int(name) if name.isdecimal() else name.strip("\"'") for role, name in pairs}


def _as_in_toml(text: str) -> Any:
    """A shell strips quotes, so whatever is not TOML is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _setting(text: str) -> tuple[str, Any]:
    key, value = _pair(text)
    return key, _as_in_toml(value)


def _settings(text: str) -> tuple[str, list[Any]]:
    key, listed = _pair(text)
    if isinstance(whole := _as_in_toml(listed), list):
        return key, whole
    values, depth = [""], 0
    for letter in listed:  # a comma inside brackets belongs to its value, as in Sph(6, 90, 0.3)
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth:
            values.append("")
        else:
            values[-1] += letter
    return key, [_as_in_toml(value.strip()) for value in values]
