"""The one loop that runs every sampler: blocks, draws to disk, checkpoints and stopping."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from tqdm import tqdm

from jaxinv._core.text import as_typed
from jaxinv._problem import Problem, prepared
from jaxinv._results.case import ENOUGH_DRAWS
from jaxinv._results.convergence import may_stop
from jaxinv._run import block, setup, unchanged
from jaxinv._run.company import present_company
from jaxinv._run.devices import Layout, is_out_of_memory, named
from jaxinv._run.kernels import CheckedKernels
from jaxinv._run.stopping import stop_requests
from jaxinv._samplers.base import Plan, Record, Sampler
from jaxinv._samplers.pooling import Pooling
from jaxinv._store.checkpoints import Checkpoints
from jaxinv._store.folder import RunFolder
from jaxinv._store.progress import Progress

_BLOCK_SECONDS = 0.5
_CHECK_GROWTH = 1.15  # between tests of `until`; it overshoots by half this on average
_FIRST_CHECK = 50  # the fewest draws per chain at which `until` is tested, but for superchains
_BLOCK_GROWTH = 8  # the most that a block may be longer than the one before
_TERMINAL_SECONDS, _LOG_SECONDS = 0.2, 15  # between updates of the progress bar


@dataclass(frozen=True)
class Options:
    """How to run. None of it changes the draws."""

    progress: bool = True
    checkpoint_seconds: float = 60.0
    started: float = 0.0
    """When the user's command began, by `time.monotonic`."""

    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def say(self, text: str, layout: Layout) -> None:
        if self.progress and layout.leads:
            print(text, file=sys.stderr, flush=True)


class Driver:
    """Takes a run from its latest checkpoint to its end. Only the leading process writes draws.

    `is_hopeless` is asked whenever `until` is tested and not met, and ends the run if it says so.
    """

    def __init__(
        self,
        folder: RunFolder,
        problem: Problem,
        sampler: Sampler,
        layout: Layout,
        options: Options,
        is_hopeless: Callable[[RunFolder], bool] = lambda folder: False,
    ) -> None:
        self.folder, self.problem, self.sampler = folder, problem, sampler
        self.layout, self.options, self.is_hopeless = layout, options, is_hopeless
        self.checkpoints = Checkpoints(folder, layout)
        self.saved = replace(folder.progress)
        self.plan = _extended(sampler.plan(problem), self.saved)
        self.at, self.company = Progress(), present_company.get()

    def run(self) -> None:
        """Raises KeyboardInterrupt, after a checkpoint, on Ctrl-C or SIGTERM."""
        start_key, step_key = jax.random.split(jax.random.key(self.sampler.seed))
        given = self.problem  # which remembers its arguments, as the prepared copy does not
        self.problem = prepared(given, self.sampler.simulations(given))
        self.kernels = CheckedKernels(self.problem, self.sampler, self.layout)
        found = self.checkpoints.restore(lambda: self.sampler.blank(start_key, self.problem))
        if found is None:
            self.options.say(f"Setting up on {named(self.layout.mesh.devices)}", self.layout)
            state = self.kernels.call(
                lambda: jax.device_get(self.sampler.init(start_key, self.problem))
            )
        else:
            state, self.at = found
            unchanged.require_same_state(self.folder, given, self.sampler, state)
        state = jax.device_get(state)
        self.at.details = self.sampler.describe(self.problem, state)
        if self.layout.leads:
            setup.add_prior_draws(self.folder, self.problem, self.sampler.seed)
            setup.add_derived_truths(self.folder, self.problem)
            unchanged.add_probes(self.folder, given)
            for (moment, name), values in self.sampler.exact_moments(self.problem, state).items():
                self.folder.replace_fixed(f"exact_{moment}", name, np.asarray(values))
        with nullcontext(self.company.requests) if self.company else stop_requests() as requests:
            self._loop(self.layout.put(state, self.layout.of_state), step_key, requests)
        if self.at.status == "interrupted":
            raise KeyboardInterrupt(
                f"Stopped, and saved. Continue with `jaxinv resume {as_typed(self.folder.path)}`."
            )
        if self.layout.leads:
            setup.add_coverage(self.folder, self.problem)

    def _loop(self, state: PyTree, key: jax.Array, requests: list[int]) -> None:
        layout, plan, at = self.layout, self.plan, self.at
        slots = block.slots_for(
            jax.eval_shape(lambda s: self.sampler.record(self.problem, s), state)
        )
        sampler, problem, key_data = layout.put(
            (self.sampler.as_compiled(), self.problem, jax.random.key_data(key)), layout.everywhere
        )
        split = tuple(not leaf.sharding.is_fully_replicated for leaf in jax.tree.leaves(state))
        same_goal = (at.iterations, at.draws_wanted) == (plan.iterations, plan.draws)
        at.status = "finished" if at.status == "finished" and same_goal else "running"
        at.iterations, at.draws_wanted = plan.iterations, plan.draws
        length, checkpointed, compiled = 1, time.monotonic(), False
        self._publish()
        with self._bar() as bar:
            while at.status == "running":
                check = _next_check(plan, at.draws)
                records = 1 if isinstance(sampler, Pooling) else min(slots, check - at.draws)
                todo = block.schedule(plan, at.iteration, length, records)
                began = time.monotonic()
                with self._saved_if_memory_runs_out(state), layout.in_use():
                    on_devices = layout.put(todo, layout.everywhere)
                    sharded = split if layout.mesh.size > 1 else None
                    given = (sampler, problem, key_data, state, on_devices, sharded)
                    state, output = self.kernels.call(partial(self._block, *given))
                took = time.monotonic() - began
                made = self._absorb(todo, output, took if compiled else 0.0)
                self._show(bar, state, output, restart=not compiled)
                compiled = True

                capped = at.iteration >= plan.warmup + plan.iterations
                if isinstance(sampler, Pooling):
                    met, state = self._offer_pool(sampler, problem, state, capped)
                else:
                    judged = at.draws == check and layout.leads
                    met = judged and (self._converged() or self.is_hopeless(self.folder))
                due = time.monotonic() - checkpointed >= self.options.checkpoint_seconds
                length = int(np.clip(made * _BLOCK_SECONDS / took, 1, _BLOCK_GROWTH * max(made, 1)))
                length, met, due, stop = layout.agree(length, met, due, bool(requests))  # type: ignore
                if met or output.done or capped or at.draws >= (plan.draws or math.inf):
                    at.status = "finished"
                elif stop:
                    at.status = "interrupted"
                if due or at.status != "running":
                    self._checkpoint(state)
                    checkpointed = time.monotonic()
                self._publish()

    def _block(self, *arguments: Any) -> tuple[PyTree, block.Output]:
        state, output = (self.company or block).run_block(*arguments)
        return state, _on_host(output)

    @contextmanager
    def _saved_if_memory_runs_out(self, state: PyTree) -> Iterator[None]:
        """Processes cannot save together once one has failed, so they keep the last checkpoint."""
        try:
            yield
        except Exception as error:
            if is_out_of_memory(error) and self.layout.alone and self.at.iteration:
                self.at.status = "interrupted"
                self._checkpoint(state)
                self._publish()
            raise

    def _absorb(self, todo: block.Schedule, output: block.Output, seconds: float) -> int:
        """Count a block's rounds and store its draws. Returns the iterations made."""
        at, done = self.at, slice(int(output.rounds))
        recorded = np.flatnonzero(todo.recorded[done])
        made = int(todo.rounds.count[done].sum())
        records, misfits = jax.tree.map(
            lambda leaf: leaf[: len(recorded)], (output.records, output.misfits)
        )
        at.iteration += made
        at.nonphysical += int(output.infos.nonphysical.sum())
        at.evaluations += int(output.infos.evaluations.sum())
        if todo.rounds.warmup[0]:
            trace = records.log_likelihood[:, 0]
            ends = (todo.rounds.start + todo.rounds.count)[recorded, None]
            rows = {"log_likelihood": trace, "iteration": np.broadcast_to(ends, trace.shape)}
            self._write({("warmup", name): row for name, row in rows.items()}, at.warmup_draws)
            at.warmup_draws += len(recorded)
            return made

        counts = np.stack([output.infos.proposed, output.infos.accepted], axis=1)[done]
        totals = np.cumsum([[at.proposed, at.accepted], *counts], axis=0)
        marks = np.array([at.counts_at_draw, *totals[recorded + 1]])
        proposed, accepted = np.diff(marks, axis=0).T
        acceptance = (accepted / np.maximum(proposed, 1))[:, None, None]
        (at.proposed, at.accepted), at.counts_at_draw = totals[-1].tolist(), marks[-1].tolist()
        at.sampling_seconds += seconds
        self._store(records, misfits, acceptance)
        return made

    def _offer_pool(
        self, sampler: Pooling, problem: Problem, state: PyTree, last: bool
    ) -> tuple[bool, PyTree]:
        """Store the pool if the run ends with it. Returns whether it does, and the state."""
        at, layout = self.at, self.layout
        # Behind a damaged checkpoint, the run comes again to a pool whose draws are saved.
        again = at.draws < self.saved.draws and at.iteration == self.saved.iteration
        if not (last or again or (self.plan.until and sampler.is_ready(layout.fetch(state)))):
            return False, state
        before, stored = (at.draws, at.details), sampler.stored(layout.fetch(state))
        with layout.in_use():
            records, misfits = self.kernels.call(
                lambda: _on_host(block.pool_of(sampler, problem, state))
            )
        self._store(records, misfits, np.zeros(1))
        at.details = self.sampler.describe(self.problem, stored)
        (met,) = layout.agree(last or (layout.leads and self._converged()))
        if met or again:
            return bool(met), layout.put(jax.device_get(stored), layout.of_state)
        at.draws, at.details = before  # it was written only to be judged
        return False, state

    def _store(self, records: Record, misfits: block.Misfits, acceptance: np.ndarray) -> None:
        at = self.at
        groups: dict[str, Any] = {"posterior": records.values, "predicted": records.predicted}
        groups["misfit"] = misfits
        groups["stats"] = {
            "log_likelihood": records.log_likelihood,
            "acceptance": np.broadcast_to(acceptance, records.log_likelihood.shape),
        }
        count = min(int(records.keep.sum()), (self.plan.draws or sys.maxsize) - at.draws)
        streams = {
            (group, name): values[records.keep][:count]
            for group, members in groups.items()
            for name, values in members.items()
        }
        self._write(streams, at.draws)
        at.draws += count

    def _write(self, streams: dict[tuple[str, str], np.ndarray], row: int) -> None:
        for (group, name), rows in streams.items():
            if self.layout.leads and len(rows):
                self.folder.append(group, name, rows, row)

    def _converged(self) -> bool:
        self.folder.progress = replace(self.at)
        return self.plan.until is not None and may_stop(self.folder, self.plan.until)

    def _checkpoint(self, state: PyTree) -> None:
        self.at.details = self.sampler.describe(self.problem, self.layout.fetch(state))
        if self.layout.leads:
            self.folder.flush()
        self.checkpoints.save(state, self.at)

    def _publish(self) -> None:
        """Draws saved after the checkpoint stay counted while they are being made again."""
        self.at.seconds = self.saved.seconds + self.options.elapsed()
        self.at.past_until = self.saved.past_until
        self.folder.progress = replace(self.at, draws=max(self.at.draws, self.saved.draws))
        if self.layout.leads:
            self.folder.save_progress()

    def _bar(self) -> tqdm:
        plan = self.plan
        left = "at most " if plan.until else ""
        return tqdm(
            desc="Compiling",
            total=plan.draws or plan.warmup + plan.iterations,
            initial=self.at.draws if plan.draws else self.at.iteration,
            unit="draw" if plan.draws else "it",
            disable=not (self.options.progress and self.layout.leads),
            mininterval=_TERMINAL_SECONDS if sys.stderr.isatty() else _LOG_SECONDS,
            miniters=0,  # some samplers work long before their first draw
            dynamic_ncols=True,
            bar_format="{desc} |{bar}| {n}/{total}, {rate_fmt}{postfix}, "
            + left
            + "{remaining} left",
        )

    def _show(self, bar: tqdm, state: PyTree, output: block.Output, restart: bool) -> None:
        if bar.disable:
            return
        proposed, accepted = int(output.infos.proposed.sum()), int(output.infos.accepted.sum())
        phase = "Warm-up" if self.at.iteration < self.plan.warmup else "Sampling"
        bar.set_description_str(self.sampler.phase(state) or phase, refresh=False)
        if proposed:
            bar.set_postfix_str(f"acceptance {accepted / proposed:.2f}", refresh=False)
        if restart:  # the time spent compiling says nothing of the time left
            bar.unpause()
        bar.update((self.at.draws if self.plan.draws else self.at.iteration) - bar.n)


def _on_host(tree: PyTree) -> PyTree:
    """Arrays of which every device has a whole copy."""
    return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), tree)


def _extended(plan: Plan, saved: Progress) -> Plan:
    """The plan, with any longer goal that `resume` has set."""
    return replace(
        plan,
        iterations=saved.iterations or plan.iterations,
        draws=saved.draws_wanted or plan.draws,
        until=None if saved.past_until else plan.until,
    )


def _next_check(plan: Plan, draws: int) -> int:
    """The count of draws at which `until` is next tested. It never depends on the clock."""
    if plan.until is None:
        return sys.maxsize
    first = ENOUGH_DRAWS if plan.superchains else _FIRST_CHECK
    check = max(first, int(max(plan.until.ess, plan.until.ess_median) / plan.chains))
    while check <= draws:
        check = math.ceil(check * _CHECK_GROWTH)
    return check
