"""The rows as Markdown, and whether each is right."""

import math
from typing import Any

from device.cases import CASES, CPU, KERNELS, PLAIN

Row = dict[str, Any]

_MOST_NOISES = 0.1  # by which all of a chain's data together may differ from the CPU's
_MOST_MAP_ERROR = 0.2  # of the posterior's std, RMS. Two maps worth 200 draws differ by half that
_MISFITS, _TRUTH_RATIOS = (0.6, 1.6), (0.3, 3)  # χ², and the truth's squared error over variance
_RATES = "case | code | chains | rate, a second | × CPU | set-up, s | MB | right"
_RUNS = "case | code | chains × draws | s to converge | × CPU | set-up, s | MB | right"


def heading(machine: Row) -> str:
    card = machine["card"] or "No card: a rehearsal on small problems, and no figure is a card's"
    missing = f"\n\nThe kernels are left out: {machine['no_kernels']}" * bool(machine["no_kernels"])
    return f"{card}. {machine['cpu']}; {machine['versions']}.{missing}"


def page(machine: Row, rows: list[Row]) -> str:
    parts, codes = [heading(machine)], [KERNELS, PLAIN, CPU]
    ordered = sorted(
        rows, key=lambda r: (list(CASES).index(r["case"]), codes.index(r["code"]), r["chains"] or 0)
    )
    for header, is_rate in ((_RATES, True), (_RUNS, False)):
        if lines := [line(row, rows) for row in ordered if bool(row["chains"]) == is_rate]:
            parts.append("\n".join([f"| {header} |", "|---" * 8 + "|", *lines]))
    parts.append(
        "Set-up is all before the second block: imports, compilation and the kernels' trials. "
        "Seconds to converge come on top of it. MB are the card's peak, or the process's on a CPU."
    )
    return "\n\n".join(parts) + "\n"


def line(row: Row, rows: list[Row]) -> str:
    case, cpu = CASES[row["case"]], _twin(row, rows)
    code = f"CPU × {row['cores']}" if row["code"] == CPU and "cores" in row else row["code"]
    chains, figure, ratio = str(row.get("chains_used", row["chains"] or "")), "", None
    if "rate" in row:
        figure, ratio = (
            f"{_number(row['rate'])} {case.unit}",
            row["rate"] / cpu.get("rate", math.nan),
        )
    elif row.get("converged"):
        chains, figure = f"{chains} × {row['draws']}", _number(row["seconds"])
        ratio = cpu["seconds"] / row["seconds"] if cpu.get("converged") else None
    figures = map(_number, (ratio, row.get("set_up_seconds"), row.get("megabytes")))
    right = fault(row, rows) or row.get("failure") or "yes"
    return f"| {' | '.join([case.title, code, chains, figure, *figures, right])} |"


def fault(row: Row, rows: list[Row]) -> str | None:
    """None also for a row that only ran out of the command's time."""
    if failure := row.get("failure"):
        return None if failure.startswith("no time") else f"FAILED: {failure}"
    if not row.get("noises_off", 0) < _MOST_NOISES:
        return f"NO: its data are {row['noises_off']:.2g} noises off the CPU's"
    if row["chains"] is None and (wrong := _fault_in_posterior(row, _twin(row, rows))):
        return f"NO: {wrong}"
    if "left_out" in row:
        return f"a kernel was LEFT OUT: {row['left_out'].rpartition('The cause: ')[2]}"
    return None


def _fault_in_posterior(row: Row, cpu: Row) -> str | None:
    if not row["converged"]:
        return "it did not converge"
    if not _MISFITS[0] < row["misfit"] < _MISFITS[1]:
        return f"χ² per datum is {row['misfit']:.2g}"
    if not _TRUTH_RATIOS[0] < row["truth_ratio"] < _TRUTH_RATIOS[1]:
        return f"its squared error is {row['truth_ratio']:.2g} times its variance"
    for name, other in (("exact", row.get("exact_mean")), ("CPU's", cpu.get("mean"))):
        if (
            other
            and (error := math.dist(row["mean"], other) / math.hypot(*row["std"])) > _MOST_MAP_ERROR
        ):
            return f"its mean is {error:.2g} std off the {name} one"
    return None


def _twin(row: Row, rows: list[Row]) -> Row:
    return next((r for r in rows if (r["case"], r["code"]) == (row["case"], CPU)), {})


def _number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"
