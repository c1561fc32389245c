"""report.html: the verdict first, then the answer, then the evidence for trusting it."""

from collections.abc import Mapping
from pathlib import Path

from jaxinv._core.text import figure
from jaxinv._io.write.outputs import replacing
from jaxinv._report.depths import depth_section
from jaxinv._report.figures.diagnostics import plot_residuals, plot_tempering, plot_traces
from jaxinv._report.figures.fields import FieldFigures
from jaxinv._report.figures.mixing import plot_mixing
from jaxinv._report.figures.picks import plot_patterns, plot_shots
from jaxinv._report.figures.profiles import plot_profiles
from jaxinv._report.figures.scalars import plot_pairs, plot_scalars
from jaxinv._report.figures.vectors import plot_vectors
from jaxinv._report.html import Markup, document, element, fold, paragraph, picture, section, table
from jaxinv._report.noise import discounted, statics
from jaxinv._results.convergence import target
from jaxinv._results.kinds import kind_of
from jaxinv._results.posterior import Posterior
from jaxinv._results.summary import summarise
from jaxinv._results.summary_keys import Summary
from jaxinv._results.summary_text import (
    evidence_text,
    facies_maps,
    facts,
    percent,
    split_command,
    whole_draws,
)
from jaxinv._samplers.description import Description
from jaxinv._store.folder import RunFolder
from jaxinv._store.own_files import result_file

_MISFIT_TILES = 3  # the most data sets whose misfit heads the page


def write_report(
    folder: RunFolder, summary: Summary | None = None, depth_to: Mapping[str, float] | None = None
) -> Path:
    path, summary = result_file(folder, "report.html"), summary or summarise(folder)
    fields = [FieldFigures(folder, name) for name in folder.manifest.fields]
    page = document(
        folder.manifest.labels.title or f"jaxinv report: {folder.path.name}",
        _verdict(summary),
        _tiles(summary),
        depth_section(folder, depth_to),
        *(_field(figures, summary) for figures in fields),
        _vectors(folder),
        _scalars(folder, summary, folder.manifest.scalars),
        *(_dataset(folder, summary, name) for name in folder.manifest.data),
        _evidence(summary),
        fold(
            "How it was sampled",
            *_traces(folder),
            *(_sampling(figures, summary) for figures in fields),
            _tempering(folder),
            _run(folder, summary),
            is_open=not summary["converged"],
        ),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    return path


def _verdict(summary: Summary) -> Markup:
    heading, tone = ("Converged", "good") if summary["converged"] else ("Not converged", "bad")
    if not kind_of(summary).is_posterior:
        heading, tone = "Best fit only", "neutral"
    advice = [
        element("li", words, element("pre", command) if command else None)
        for words, command in map(split_command, summary["advice"])
    ]
    provisional = summary["draws"] and tone == "bad"
    return element(
        "section",
        element("h2", heading),
        paragraph(summary["verdict"]),
        paragraph("Do not rely on the figures below yet.") if provisional else None,
        element("ul", *advice) if advice else None,
        class_=f"verdict {tone}",
    )


def _tiles(summary: Summary) -> Markup:
    tiles = []
    if kind_of(summary).independent:
        tiles.append((f"{summary['chains'] * summary['draws']:,}", "independent draws"))
    elif maps := facies_maps(summary):  # one stuck cell makes R-hat infinite
        worth = min(facies["worth"] or 0 for facies in maps.values())
        tiles.append((whole_draws(worth), "draws' worth of facies map"))
        failing = max(facies["failing_share"] for facies in maps.values())
        tiles += [(percent(failing), "of its cells fail")] * (not kind_of(summary).pooled)
    elif summary["rhat_max"] is not None:
        tiles.append((f"{summary['rhat_max']:.3f}", "largest R-hat"))
        tiles.append((whole_draws(summary["ess_min"]), "least ESS"))
        tiles.append((whole_draws(summary["ess_median"]), "median ESS"))
    for name, misfit in list(summary["misfit"].items())[:_MISFIT_TILES]:
        which = f", {name}" if len(summary["misfit"]) > 1 else ""
        tiles.append((figure(misfit), f"χ² per datum{which}"))
    if summary["acceptance"] is not None:
        tiles.append((figure(summary["acceptance"]), "acceptance"))
    tiles.append((f"{summary['seconds']:,.0f} s", summary["sampler"]))
    boxes = (element("div", element("b", value), element("span", text)) for value, text in tiles)
    return element("div", *boxes, class_="tiles")


def _field(figures: FieldFigures, summary: Summary) -> Markup | None:
    folder, name = figures.folder, figures.name
    about = summary["priors"][name]
    answer = "best fit" if figures.optimised else "mean"
    maps = (
        "The model that fits the data best. Many others may fit as well."
        if figures.optimised
        else "The mean is smoother than any real model. The standard deviation is its uncertainty."
    )
    if figures.sampled and folder.manifest.data and not figures.categories:
        maps += " Where it is nearly the prior's, the data say little"
        maps += ", and the mean is faded." if len(figures.views[0].shown) == 2 else "."
    if figures.sensors:
        maps += " Dots are sources, and triangles are receivers."
    if about.get("truth_correlation") is not None:
        maps += (
            f" The {answer} has a correlation of {about['truth_correlation']:.2f} with the truth."
        )
    return section(
        name,
        picture(figures.maps(), maps),
        picture(
            figures.facies(),
            "The probability of each facies. Entropy is 0 where one is certain, and 1 where all "
            "are equally likely.",
        ),
        picture(
            None if figures.categories else plot_profiles(folder, name),
            "The mean against depth, within its 5–95% band.",
        ),
        picture(figures.realisations(), "Realisations, all on one scale."),
    )


def _sampling(figures: FieldFigures, summary: Summary) -> Markup | None:
    folder, about = figures.folder, summary["priors"][figures.name]
    sampling = [
        f"R-hat should be below {target(folder).rhat:g} everywhere; it is blank in cells that "
        "never change."
    ] * (kind_of(summary).judged_by_rhat and about["rhat_max"] is not None)
    if "facies" in about:
        sampling.insert(0, "Another run's probabilities would differ by about the error shown.")
    has_rays = any(folder.fixed("coverage", each) is not None for each in folder.manifest.data)
    if has_rays and figures.is_whole:
        sampling.insert(0, "Coverage is the length of ray in each cell.")
    variograms = (
        "Semivariograms of some realisations, any trend included. Curves that leave the prior's "
        "fan say that the data want other structure than the prior has."
    )
    return section(
        f"Checks of {figures.name}",
        picture(figures.sampling(), " ".join(sampling)),
        picture(figures.variograms(), variograms),
    )


def _vectors(folder: RunFolder) -> Markup | None:
    caption = "The median of each entry, and its 5–95% interval beside that of a few prior draws."
    return section("Vectors", picture(plot_vectors(folder, folder.manifest.vectors), caption))


def _scalars(folder: RunFolder, summary: Summary, names: list[str]) -> Markup | None:
    posterior, figures = Posterior(folder), None
    if names and summary["draws"] and not kind_of(summary).is_posterior:
        figures = table(["", "best fit"], [(n, f"{posterior.best(n):.5g}") for n in names])
    elif names and summary["draws"]:
        rows = []
        for name in names:
            about, quantiles = summary["priors"][name], posterior.quantile(name, [0.05, 0.5, 0.95])
            rhat = "–" if about["rhat_max"] is None else f"{about['rhat_max']:.3f}"
            values = [f"{value:.5g}" for value in (posterior.mean(name), *quantiles)]
            label = folder.manifest.labels.of(name)
            rows.append([label, *values, figure(about["std"]), rhat, figure(about["ess_min"])])
        figures = table(["", "mean", "5%", "median", "95%", "std", "R-hat", "ESS"], rows)
    caption = "Each against its prior. Where the two look alike, the data say little about it."
    pairs = picture(plot_pairs(folder, names), "Where dots lie on a slope, the two trade off.")
    return section("Scalars", picture(plot_scalars(folder, names), caption), figures, pairs)


def _traces(folder: RunFolder) -> tuple[Markup | None, ...]:
    caption = (
        "Without its normalising constant. The dashed line is the level that the noise implies, "
        "and the grey band its usual range. Well above it the noise is overstated or is being "
        "fitted; well below it the data are not fitted."
    )
    mixing = picture(
        plot_mixing(folder),
        "Over a sample of cells and scalars that holds the slowest. The correlation should die "
        "away within a small part of the run, and R-hat should fall to 1.",
    )
    return section("Log-likelihood", picture(plot_traces(folder), caption)), section(
        "Mixing", mixing
    )


def _dataset(folder: RunFolder, summary: Summary, name: str) -> Markup | None:
    about = folder.manifest.data[name]
    unit = "" if about.log else folder.manifest.labels.unit(name)
    rms = f"{figure(summary['rms_misfit'][name])} {unit}".strip()
    caption = (
        f"{about.used:,} of {about.size:,} data in use, {about.forward} forward model. "
        f"χ² per datum is {figure(summary['misfit'][name])} and the RMS misfit "
        f"{rms}."
    )
    patterns = (
        "Observed less predicted, with their average in orange. A pattern points to a misplaced "
        "sensor, a wrong time zero, anisotropy, or a poor forward model."
    )
    return section(
        f"Data: {name}",
        picture(
            plot_shots(folder, name), "Observed (dots) and predicted (lines), coloured by shot."
        ),
        picture(plot_residuals(folder, name), caption),
        picture(plot_patterns(folder, name), patterns),
        statics(folder, name),
        discounted(folder, name),
    )


def _tempering(folder: RunFolder) -> Markup | None:
    trips = folder.progress.details.round_trips
    caption = "Swap rates should be about equal; one near 0 cuts the ladder in two."
    if trips is not None:
        caption += f" Round trips, from the hottest rung to the coldest and back: {trips:,}."
    return section("Tempering", picture(plot_tempering(folder), caption))


def _evidence(summary: Summary) -> Markup | None:
    if summary.get("log_evidence") is None:
        return None
    evidence = evidence_text(summary["log_evidence"], summary.get("log_evidence_error"))
    text = (
        f"The log-evidence is {evidence}, normalising constants included. It "
        "ranks priors on the same data, and higher is better:"
    )
    return section("Evidence", paragraph(text), element("pre", "jaxinv compare RUN RUN ..."))


def _run(folder: RunFolder, summary: Summary) -> Markup | None:
    rows, steps = facts(summary), Description.from_json(summary["details"]).steps or {}
    if folder.grid:
        counts = " × ".join(f"{count:,}" for count in folder.grid.shape[::-1])
        rows.append((f"cells in {', '.join(folder.grid.names[::-1])}", counts))
    for name, prior in folder.manifest.priors.items():
        step = f", step {figure(steps[name])}" if isinstance(steps.get(name), float) else ""
        if prior.derived:
            rows.append((f"derived {name}", prior.derived.get("expression", prior.type)))
        else:
            rows.append((f"prior {name}", f"{prior.type}{step}"))
    for key, value in summary["details"].items():
        if isinstance(value, int | float):
            rows.append((key.replace("_", " "), figure(value)))
    reason = paragraph(f"Why this sampler: {summary['reason']}") if summary["reason"] else None
    return section("The run", reason, table((), rows))
