"""The `type` names of the problem file. A new prior, forward model or sampler adds one line."""

import importlib
from collections.abc import Iterator, Mapping
from typing import Any


class Family(Mapping[str, Any]):
    """Classes by type name, imported when first asked for, which keeps start-up short."""

    def __init__(self, package: str, **classes: str) -> None:
        self._package, self._classes = package, classes

    def __getitem__(self, name: str) -> Any:
        module, _, cls = self._classes[name].rpartition(".")
        return getattr(importlib.import_module(f"jaxinv.{self._package}.{module}"), cls)

    def __contains__(self, name: object) -> bool:
        return name in self._classes

    def __iter__(self) -> Iterator[str]:
        return iter(self._classes)

    def __len__(self) -> int:
        return len(self._classes)

    def name_of(self, cls: type) -> str | None:
        """The type name of a built-in class; None for any other."""
        place = f"{cls.__module__}.{cls.__name__}".removeprefix(f"jaxinv.{self._package}.")
        return next((name for name, known in self._classes.items() if known == place), None)


PRIORS = Family(
    "_priors",
    gaussian="uncorrelated.gaussian.Gaussian",
    uniform="uncorrelated.uniform.Uniform",
    categorical="uncorrelated.categorical.Categorical",
    fftma="gaussian_fields.fftma.FFTMA",
    cholesky="gaussian_fields.cholesky.Cholesky",
    truncated_gaussian="gaussian_fields.truncated_gaussian.TruncatedGaussian",
    plurigaussian="gaussian_fields.plurigaussian.Plurigaussian",
    voronoi="voronoi.Voronoi",
    sgsim="sequential.sgsim.SGSIM",
    dssim="sequential.dssim.DSSIM",
    sisim="sequential.sisim.SISIM",
    snesim="multiple_point.snesim.SNESIM",
    enesim="multiple_point.enesim.ENESIM",
    direct_sampling="multiple_point.direct_sampling.DirectSampling",
    graph_cut="graph_cut.prior.GraphCut",
)

FORWARDS = Family(
    "_forward",
    straight_ray="straight_ray.StraightRay",
    fat_ray="fat_ray.FatRay",
    eikonal="eikonal.Eikonal",
    matrix="matrix.Matrix",
    convolution="convolution.Convolution",
    point="point.Point",
    python="function.Function",
)

SAMPLERS = Family(
    "_samplers",
    auto="auto.Auto",
    metropolis="metropolis.extended.Metropolis",
    independent="metropolis.independent.Independent",
    classic="metropolis.classic.Classic",
    rejection="metropolis.rejection.Rejection",
    tempering="tempered.tempering.Tempering",
    annealing="metropolis.annealing.Annealing",
    smc="tempered.smc.SMC",
    guided="guided.sampler.Guided",
    linear="linear.exact.Linear",
    collapsed="linear.collapsed.Collapsed",
    informed="informed.sampler.Informed",
)


def type_name(component: object) -> str:
    """What the problem file calls this object, or its class's name if it is the user's own."""
    names = (family.name_of(type(component)) for family in (PRIORS, FORWARDS, SAMPLERS))
    return next(filter(None, names), type(component).__name__)
