"""A run's summary as labels and sentences, for a terminal or a page."""

import textwrap

from jaxinv._core.text import LINE_WIDTH, figure
from jaxinv._results.kinds import kind_of
from jaxinv._results.summary_keys import FaciesSummary, Summary


def describe(summary: Summary) -> str:
    """The summary as text: figures first, then verdict and advice, where the eye falls."""
    rows = facts(summary)
    for name, prior in summary["priors"].items():
        if prior.get("mean") is not None:
            rows.append((name, f"{prior['mean']:.5g} ± {figure(prior['std'])}"))
    width = max(len(key) for key, _ in rows)
    lines = [f"{key:<{width}}  {value}" for key, value in rows]
    lines += ["", textwrap.fill(summary["verdict"], LINE_WIDTH)]
    for sentence in summary["advice"]:
        words, command = split_command(sentence)
        lines.append(textwrap.fill(words, LINE_WIDTH, initial_indent="- ", subsequent_indent="  "))
        if command:
            lines.append(f"    {command}")
    return "\n".join(lines)


def facts(summary: Summary) -> list[tuple[str, str]]:
    """The main figures, as labels and text."""
    rows = [
        ("sampler", f"{summary['sampler']} ({summary['status']})"),
        ("draws", f"{summary['chains']:,} × {summary['draws']:,}"),
        ("iterations", f"{summary['iterations']:,} after {summary['warmup']:,} of warm-up"),
        ("time", f"{summary['seconds']:,.1f} s"),
        ("forward evaluations", f"{summary['forward_evaluations']:,}"),
    ]
    if summary["nonphysical"]:
        rows.append(("not physical", f"{summary['nonphysical']:,}"))
    if summary["acceptance"] is not None:
        rows.append(("acceptance", figure(summary["acceptance"])))
    if summary["rhat_max"] is not None:
        rows.append(("largest R-hat", f"{summary['rhat_max']:.3f}"))
        least, median = whole_draws(summary["ess_min"]), whole_draws(summary["ess_median"])
        tail = summary["ess_tail_min"]
        tails = "" if tail is None else f", least in the tails {whole_draws(tail)}"
        rows.append(("ESS", f"least {least}, median {median}{tails}"))
    for name, facies in facies_maps(summary).items():
        text = f"worth {whole_draws(facies['worth'])} draws; {errors_text(facies)}"
        if not kind_of(summary).pooled:
            text += f"; {percent(facies['failing_share'])} of cells fail"
        rows.append((f"map of {name}", text))
    for name, chi_squared in summary["misfit"].items():
        if chi_squared is not None:
            rms = figure(summary["rms_misfit"][name])
            rows.append((f"misfit of {name}", f"χ² per datum {figure(chi_squared)}, RMS {rms}"))
    if summary.get("log_evidence") is not None:
        evidence = evidence_text(summary["log_evidence"], summary.get("log_evidence_error"))
        rows.append(("log-evidence", evidence))
    return rows


def facies_maps(summary: Summary) -> dict[str, FaciesSummary]:
    """The figures of each field of facies whose probabilities have a known error."""
    return {
        name: prior["facies"]
        for name, prior in summary["priors"].items()
        if "facies" in prior and "mean" not in prior and prior["facies"]["worth"] is not None
    }


def errors_text(facies: FaciesSummary) -> str:
    return f"errors of {facies['error_rms']:.2g} RMS, {facies['error_max']:.2g} at most"


def percent(share: float) -> str:
    """Two significant figures, so that one cell in thousands is not rounded to none."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def whole_draws(ess: float | None) -> str:
    """An effective number of draws, rounded down."""
    return f"{int(ess or 0):,}"


def evidence_text(log_evidence: float | None, error: float | None) -> str:
    if log_evidence is None:
        return "–"
    return f"{log_evidence:.2f}" + (f" ± {error:.2f}" if error else "")


def split_command(sentence: str) -> tuple[str, str]:
    """A piece of advice, and the command in backticks that ends it, if one does."""
    words, found, rest = sentence.partition(" `jaxinv ")
    return (words, f"jaxinv {rest[:-1]}") if found and rest.endswith("`") else (sentence, "")
