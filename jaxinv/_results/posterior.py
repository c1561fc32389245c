"""Questions put to the draws of a run folder. None of them holds all the draws in memory."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import (
    InputError,
    array,
    integer,
    is_masked,
    known_name,
    number,
    require_memory,
    with_mask,
)
from jaxinv._core.grid import Grid
from jaxinv._results import statistics
from jaxinv._results.facies import facies_map
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import one_draw, pieces, slabs, spread, thinned
from jaxinv._store.folder import RunFolder, Stream

CellTest = Callable[[np.ndarray], np.ndarray]


class Posterior:
    """Statistics pool all chains. They have the prior's shape, with NaN in air cells."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._air = folder, dict[str, np.ndarray]()

    @property
    def grid(self) -> Grid | None:
        """This is the run's grid, or None if it has none.

        Example:
            >>> result.grid.shape
            (4, 6)
        """
        return self._folder.grid

    @property
    def names(self) -> tuple[str, ...]:
        """These are the names of the priors and the derived values.

        Example:
            >>> result.names
            ('porosity',)
        """
        return tuple(self._folder.manifest.priors)

    def draws(self, name: str) -> Float[np.ndarray, "chain draw *shape"]:
        """Read every draw into memory, as (chain, draw, …). Air cells are included.

        Args:
            name: The name of a prior or a derived value.

        Example:
            >>> result.draws("porosity").shape
            (1, 1000, 4, 6)
        """
        return _read_whole(self._stream(name))

    def predicted(self, name: str) -> Float[np.ndarray, "chain draw data"]:
        """Read the forward response of every draw into memory, as (chain, draw, datum).

        Args:
            name: The name of a data set.

        Example:
            >>> residuals = result.observed("cores") - result.predicted("cores")
        """
        known_name("data set", name, self._folder.manifest.data)
        return _read_whole(self._folder.stream("predicted", name))

    def observed(self, name: str) -> Float[np.ndarray, " data"]:
        """Return a data set's values, in the order of `predicted`, with NaN where masked.

        Args:
            name: The name of a data set.

        Example:
            >>> print(result.observed("cores"))
            [0.27 0.25]
        """
        known_name("data set", name, self._folder.manifest.data)
        return self._folder.required("observed", name)

    def trace(self) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, "chain point"]]:
        """Return iterations, warm-up included, and each chain's log-likelihood at them.

        The log-likelihood lacks its normalising constant.

        Example:
            >>> iterations, log_likelihood = result.trace()
        """
        return trace(self._folder, sys.maxsize)

    def realisations(self, name: str, count: int) -> Float[np.ndarray, "count *shape"]:
        """Return draws that are spread over the chains and along them.

        Args:
            name: The name of a prior or a derived value.
            count: The most draws to return.

        Example:
            >>> result.realisations("porosity", 5).shape
            (5, 4, 6)
        """
        stream, count = self._sample(name), integer("count", count)
        size = 4 * stream.cells * min(count, stream.chains * stream.draws)
        require_memory(f"{count} realisations", size, "Ask for fewer.")
        return self._masked(spread(stream, count), name)

    def best(self, name: str) -> Float[np.ndarray, "*shape"]:
        """Return the draw of the highest likelihood, which is an optimiser's answer.

        Args:
            name: The name of a prior or a derived value.

        Example:
            >>> print(f"{result.best('porosity')[1, 1]:.2f}")
            0.27
        """
        stream = self._drawn(name)
        return self._masked(one_draw(stream, *best_position(self._folder)), name)

    def mean(self, name: str) -> Float[np.ndarray, "*shape"]:
        """Return the posterior mean: exact where the sampler knows it, or else of the draws.

        Args:
            name: The name of a prior or a derived value.

        Example:
            >>> print(f"{result.mean('porosity')[1, 1]:.3f}")
            0.267
        """
        stream, exact = self._sample(name), self._folder.fixed("exact_mean", name)
        return self._masked(statistics.average(pieces(stream)) if exact is None else exact, name)

    def std(self, name: str) -> Float[np.ndarray, "*shape"]:
        """Return the posterior standard deviation, which is exact where `mean` is.

        Args:
            name: The name of a prior or a derived value.

        Example:
            >>> print(f"{result.std('porosity')[1, 1]:.3f}")
            0.010
        """
        stream, exact = self._sample(name), self._folder.fixed("exact_std", name)
        return self._masked(statistics.moments(pieces(stream))[1] if exact is None else exact, name)

    def quantile(self, name: str, q: float | Sequence[float]) -> Float[np.ndarray, "..."]:
        """Return the value below which a share of the draws lie.

        Args:
            name: The name of a prior or a derived value.
            q: The share, between 0 and 1. A list of them gives a leading axis.

        Example:
            >>> low, high = result.quantile("porosity", [0.05, 0.95])
        """
        stream, levels = self._sample(name), array("q", q)
        if ((levels < 0) | (levels > 1)).any():
            raise InputError(f"a quantile lies between 0 and 1, as 0.95 does; {q!r} does not.")
        # Between two facies there is nothing to interpolate.
        method: Any = "inverted_cdf" if categories(self._folder, name) else "linear"
        found = np.empty((*levels.shape, stream.cells))
        for cells, slab in slabs(stream):
            pooled = slab.T.reshape(slab.shape[2], -1)
            found[..., cells] = np.quantile(pooled, levels, axis=1, method=method)
        return self._masked(found.reshape((*levels.shape, *stream.shape)), name)

    def facies_probabilities(self, name: str) -> dict[Any, Float[np.ndarray, "*shape"]]:
        """Return the probability of each facies in each cell, by the facies' value, ascending.

        Where facies have unknown values, the keys are the entries of `values`, such as "clay".

        Args:
            name: The name of a categorical prior.

        Example:
            >>> print(f"{facies.facies_probabilities('rock')[1].mean():.1f}")
            0.3
        """
        source, values, keys = self._facies(name)
        indices = (statistics.facies_index(piece, values) for piece in pieces(self._sample(source)))
        shares = statistics.average(index[..., None] == range(len(values)) for index in indices)
        return _by_key(keys, self._masked(np.moveaxis(shares, -1, 0), source))

    def facies_errors(self, name: str) -> dict[Any, Float[np.ndarray, "*shape"]]:
        """Return the Monte Carlo error of `facies_probabilities`, from the scatter of chains.

        Args:
            name: The name of a categorical prior.

        Example:
            >>> print(facies.facies_errors("rock")[1].max() < 0.1)
            True
        """
        source, values, keys = self._facies(name)
        return _by_key(keys, facies_map(self._folder, source, values).error)

    def covariance(
        self, name: str, at: Numbers | None = None, other: str | None = None
    ) -> Float[np.ndarray, "*shape"]:
        """Return a row of the posterior covariance: that of one cell with every cell.

        It is exact where `mean` is, unless the problem has the user's own code, which is not run.

        Args:
            name: The name of a prior or a derived value.
            at: A point (x, y, z) of a field, less absent axes, or an index from 0 into a vector. A
                scalar needs none.
            other: The name whose cells it is set against. The default is `name` itself.

        Example:
            >>> result.covariance("porosity", at=(2.5, 1.5)).shape
            (4, 6)
        """
        other = name if other is None else other
        stream, against = self._sample(name), self._sample(other)
        cell = self._cell(name, at)
        if (exact := self._exact_covariance(name, cell, other)) is not None:
            return self._masked(exact, other)
        own = stream.read_cells(cell, cell + 1).astype(float).ravel()
        if len(own) < 2:
            raise InputError(f"{self._folder.path} holds one draw, and a covariance needs more.")
        row, weights = np.empty(against.cells), (own - own.mean()) / (len(own) - 1)
        for cells, slab in slabs(against):
            pooled = slab.reshape(len(own), -1).astype(float)
            row[cells] = weights @ (pooled - pooled.mean(axis=0))
        return self._masked(row.reshape(against.shape), other)

    def probability_above(self, name: str, value: float) -> Float[np.ndarray, "*shape"]:
        """Return the probability that each cell exceeds a value.

        Args:
            name: The name of a prior or a derived value.
            value: The limit.

        Example:
            >>> print(result.probability_above("porosity", 0.2)[1, 1])
            1.0
        """
        stream, value = self._sample(name), number("value", value)
        return self._masked(statistics.average(piece > value for piece in pieces(stream)), name)

    def probability_connected(
        self,
        name: str,
        a: Sequence[float],
        b: Sequence[float],
        *,
        facies: float | str | None = None,
        above: float | None = None,
        below: float | None = None,
    ) -> float:
        """Return the probability of a path between two points, through cells that share a face.

        Args:
            name: The name of a field.
            a: One end, as (x, y, z) less absent axes.
            b: The other end.
            facies: The facies that the path keeps to. Give this, or one or both of the limits.
            above: The path keeps to values above this.
            below: The path keeps to values below this.

        Example:
            >>> result.probability_connected("porosity", (1.5, 1.5), (4.5, 2.5), above=0.15) > 0.9
            True
        """
        from jaxinv._geostat.connectivity import components

        self._sample(name)
        if facies is not None and above is None and below is None:
            name, passable = self._within_facies(name, facies)
        else:
            passable = self._between(facies, above, below)
        if (grid := self._folder.manifest.grid_of(name)) is None:
            domain = self._folder.manifest.domains[name]
            raise InputError(f"'{name}' is {domain}; only a field has points to connect.")
        ends = np.concatenate([grid.cell_of([np.ravel(point)]) for point in (a, b)])
        ground = ~grid.air

        def connected(values: np.ndarray) -> bool:
            open_cells = passable(values) & ground
            if not open_cells.flat[ends].all():
                return False
            first, second = components(open_cells).flat[ends]
            return bool(first == second)

        return float(self.apply(connected, name).mean())

    def apply(self, function: Callable[..., Numbers], *names: str) -> np.ndarray:
        """Return a function of each realisation, as (chain, draw, …).

        Args:
            function: It takes one realisation of each name, in which air cells are NaN.
            *names: The names of priors or derived values.

        Example:
            >>> pore_area = result.apply(np.nansum, "porosity")
            >>> pore_area.shape
            (1, 1000)
        """
        if not names:
            raise InputError(f'name the priors to pass, as in apply(function, "{self.names[0]}").')
        streams = [self._sample(name) for name in names]
        rows = []
        for draw in range(streams[0].draws):
            pairs = zip(names, streams, strict=True)
            read = [self._masked(s.read_draws(draw, draw + 1)[:, 0], n) for n, s in pairs]
            # Copied, or a slice that the function returns would keep its whole draw alive.
            row = [function(*values) for values in zip(*read, strict=True)]
            rows.append(with_mask(row).filled(np.nan) if is_masked(row) else np.array(row))
        return np.stack(rows, axis=1)

    def _masked(self, values: np.ndarray, name: str) -> Any:
        return np.where(self._air_of(name), np.nan, values)[()]

    def _air_of(self, name: str) -> np.ndarray:
        if name not in self._air:
            self._air[name] = self._folder.manifest.air_of(name)
        return self._air[name]

    def _stream(self, name: str) -> Stream:
        return self._folder.stream("posterior", known_name("prior", name, self.names))

    def _drawn(self, name: str) -> Stream:
        stream = self._stream(name)
        if not stream.draws:
            raise InputError(f"{self._folder.path} holds no draws yet. Wait for it, or resume it.")
        return stream

    def _sample(self, name: str) -> Stream:
        if not kind_of(self._folder).is_posterior:
            raise InputError(
                "this run is an optimiser's, and its models are not a posterior. Ask for the "
                'best one, or run again with sampler type = "auto".'
            )
        return self._drawn(name)

    def _exact_covariance(self, name: str, cell: int, other: str) -> np.ndarray | None:
        """The draws alone cannot give it."""
        return None

    def _cell(self, name: str, at: Numbers | None) -> int:
        """The flat index of a point of a field, or of an entry of a vector."""
        manifest = self._folder.manifest
        domain, grid = manifest.domains[name], manifest.grid_of(name)
        if (at is None) == bool(domain.shape):
            cure = "Say where, with at." if domain.shape else "Leave out at."
            raise InputError(f"'{name}' is {domain}. {cure}")
        if grid is None:
            return 0 if at is None else integer("at", at, least=0, most=domain.shape[0] - 1)
        cell = int(grid.cell_of([array("at", at).ravel()])[0])
        if grid.air.flat[cell]:
            raise InputError(f"at = {at!r} lies in the air. Give a point in the ground.")
        return cell

    def _facies(self, name: str) -> tuple[str, list[float], list[Any]]:
        """The categorical prior behind a name, its categories, and what the name calls each."""
        self._sample(name)
        table = self._folder.manifest.priors[name].derived or {}
        source = self._folder.manifest.facies_of(name)
        values = categories(self._folder, source)
        if not values:
            raise InputError(f"'{name}' is continuous, so it has no facies. Give a limit instead.")
        return source, values, table.get("values", values)

    def _within_facies(self, name: str, facies: float | str) -> tuple[str, CellTest]:
        """The categorical prior behind a name, and which of its cells hold this facies."""
        source, values, keys = self._facies(name)
        facies = facies if isinstance(facies, str) else number("facies", facies)
        wanted = [index for index, key in enumerate(keys) if _is_same(key, facies)]
        if not wanted:
            shown = repr(facies) if isinstance(facies, str) else f"{facies:g}"
            raise InputError(f"'{name}' has no facies {shown}. Its values are {keys}.")
        return source, lambda cells: np.isin(statistics.facies_index(cells, values), wanted)

    @staticmethod
    def _between(facies: object, above: float | None, below: float | None) -> CellTest:
        if facies is not None or (above is None and below is None):
            raise InputError("say what a path runs through: either facies, or above and/or below.")
        low = -math.inf if above is None else number("above", above)
        high = math.inf if below is None else number("below", below)
        return lambda values: (values > low) & (values < high)


def _is_same(key: float | str, facies: float | str) -> bool:
    if isinstance(key, str) or isinstance(facies, str):
        return key == facies
    return math.isclose(key, facies, rel_tol=1e-6)


def _by_key(keys: list[Any], maps: np.ndarray) -> dict[Any, Any]:
    """Facies that share a value count as one."""
    return {key: maps[[each == key for each in keys]].sum(axis=0) for key in keys}


def categories(folder: RunFolder, name: str) -> list[float]:
    """The distinct values of a categorical prior, ascending; none for a continuous one."""
    return sorted(set(folder.manifest.priors[name].categories or ()))


def best_position(folder: RunFolder) -> tuple[int, int]:
    """The chain and draw of the highest likelihood."""
    highest, position, start = -math.inf, (0, 0), 0
    for piece in pieces(folder.stream("stats", "log_likelihood")):
        chain, draw = divmod(int(piece.argmax()), piece.shape[1])
        if piece[chain, draw] > highest:
            highest, position = piece[chain, draw], (chain, start + draw)
        start += piece.shape[1]
    return position


def _read_whole(stream: Stream) -> Float[np.ndarray, "chain draw *shape"]:
    require_memory("all the draws", stream.draws * stream.row_bytes, "Use apply or realisations.")
    return stream.read_draws()


def trace(
    folder: RunFolder, most: int
) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, "chain point"]]:
    """At most `most` points of warm-up, and as many after it."""
    plan = folder.manifest.plan
    ends, warm = (
        thinned(folder.stream("warmup", n), most)[1] for n in ("iteration", "log_likelihood")
    )
    positions, kept = thinned(folder.stream("stats", "log_likelihood"), most)
    iterations = np.concatenate([ends[0], folder.warmup + plan.thin * (positions + 1)])
    return iterations, np.concatenate([warm, kept], axis=1)
