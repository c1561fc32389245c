"""The one loop that runs every sampler: blocks, draws to disk, checkpoints and stopping."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from jaxinv._core.text import as_typed
from jaxinv._problem import Problem, prepared
from jaxinv._results.convergence import late_draws, may_stop
from jaxinv._run import block, setup, starts, unchanged
from jaxinv._run.devices import Layout, is_out_of_memory, named
from jaxinv._run.forecast import Forecast
from jaxinv._run.kernels import CheckedKernels
from jaxinv._run.progress_bar import ProgressBar
from jaxinv._run.stopping import BlockGivenUp, StopRequests
from jaxinv._samplers.base import Earlier, Plan, Record, Sampler
from jaxinv._store import checkpoints, occupancy
from jaxinv._store.checkpoints import Checkpoint
from jaxinv._store.folder import RunFolder
from jaxinv._store.progress import Progress
from jaxinv._store.tuning import this_code

_BLOCK_SECONDS = 0.5
_BLOCK_GROWTH = 8  # the most that a block may be longer than the one before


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
            ProgressBar.write(text, file=sys.stderr)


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
        self.folder, self.sampler, self.layout = folder, sampler, layout
        self.options, self.is_hopeless = options, is_hopeless
        self.problem, self.forecast = problem, Forecast()
        self.saved, self.at = replace(folder.progress), replace(folder.progress)
        self._planned = _extended(sampler.plan(problem), self.saved)

    @property
    def plan(self) -> Plan:
        return replace(self._planned, warmup=self._planned.warmup + self.at.extra_warmup)

    def run(self) -> None:
        """Raises KeyboardInterrupt, after a checkpoint, on Ctrl-C or SIGTERM."""
        if self.saved.status != "finished":
            self._sample()
        if self.at.status == "interrupted":
            raise KeyboardInterrupt(self._how_to_resume())
        if self.layout.leads:
            setup.add_coverage(self.folder, self.problem)

    def _sample(self) -> None:
        setting_up = f"Setting up on {named(self.layout.mesh.devices)}"
        with ProgressBar(setting_up, self.options.progress and self.layout.leads) as self.bar:
            state = self._set_up()
            self.bar.set_description_str("Compiling")
            with StopRequests() as self.requests:
                self._loop(self.layout.put(state, self.layout.of_state))

    def _set_up(self) -> PyTree:
        given = self.problem  # which remembers its arguments, as the prepared copy does not
        self.problem = prepared(given, self.sampler.simulations(given))
        self.kernels = CheckedKernels(self.problem, self.sampler, self.layout)
        self.structures = starts.structures(self.problem)
        state = self._first_state()
        self._describe(state)
        if self.layout.leads:
            setup.add_prior_draws(self.folder, self.problem, self.sampler.seed)
            setup.add_derived_truths(self.folder, self.problem)
            unchanged.add_probes(self.folder, given)
            for (moment, name), values in self.sampler.exact_moments(self.problem, state).items():
                self.folder.replace_fixed(f"exact_{moment}", name, np.asarray(values))
        return state

    def _first_state(self) -> PyTree:
        """That of the latest checkpoint, if this code makes the saved draws again from there.

        Otherwise the sampler starts from the checkpoint's models, after all the saved draws.
        """
        saved, state, self.at = self.saved, None, self.saved.restarted(this_code())
        checkpoint = checkpoints.latest(self.folder) or Checkpoint(Progress(code=saved.code))
        with suppress(LookupError):
            if checkpoint.progress.restarts == saved.restarts:
                state, self.at = checkpoint.state(self.structures), checkpoint.progress
        if state is not None:
            return state
        if self.at.draws:
            again = "The sampler's stored tuning cannot be used, so it warms up again."
            self.options.say(f"{again} The saved draws are kept.", self.layout)
        self.at.next_iteration = 0 if self.plan.warmup else self.at.iteration

        def started() -> PyTree:
            states = starts.states_at(self.problem, checkpoint.models, self.plan.starts)
            earlier = Earlier(states, self.at.draws, self.at.details)
            return jax.device_get(self.sampler.begin(self._keys()[0], self.problem, earlier))

        return self.kernels.call(started)

    def _keys(self) -> PRNGKeyArray:
        """For the start and for the steps. A sampler that starts again repeats no number."""
        key = jax.random.key(self.sampler.seed)
        return jax.random.split(jax.random.fold_in(key, n) if (n := self.at.restarts) else key)

    def _loop(self, state: PyTree) -> None:
        layout, plan, at = self.layout, self.plan, self.at
        slots = block.slots_for(
            jax.eval_shape(lambda s: self.sampler.record(self.problem, s), state)
        )
        fixed = (self.sampler.as_compiled(), self.problem, jax.random.key_data(self._keys()[1]))
        fixed = layout.put(fixed, layout.everywhere)
        split = tuple(not leaf.sharding.is_fully_replicated for leaf in jax.tree.leaves(state))
        same_goal = (at.iterations, at.draws_wanted) == (plan.iterations, plan.draws)
        at.status = "finished" if at.status == "finished" and same_goal else "running"
        at.iterations, at.draws_wanted = plan.iterations, plan.draws
        length, checkpointed, compiled = 1, self.options.started, False
        self._publish()
        while at.status == "running":
            until_test = self.sampler.records_before_test(plan, at.draws)
            todo = block.schedule(self.plan, at.next_iteration, length, min(slots, until_test))
            began = time.monotonic()
            with self._saved_if_cut_short(state), layout.in_use():
                on_devices = layout.put(todo, layout.everywhere)
                given = (*fixed, state, on_devices, split if layout.mesh.size > 1 else None)
                state, output = self.kernels.call(partial(self._block, *given))
            took = time.monotonic() - began
            made = self._absorb(todo, output, took if compiled else 0.0)
            compiled = True

            recorded = todo.recorded[: output.rounds].sum()
            if output.needs_retuning:
                state = self._retuned(state)
            is_due = bool(recorded == until_test and at.next_iteration > self.plan.warmup)
            is_last = at.next_iteration >= self.plan.warmup + plan.iterations
            is_last |= bool(output.done) or at.draws >= (plan.draws or math.inf)
            phase = None if self.bar.disable else self.sampler.phase(state)
            state, ends = self._try_to_end(state, is_last, is_due)
            if not self.bar.disable:
                forecast = at.iteration if ends else self.forecast.iteration
                self.bar.after_block(self.plan, at, phase, output.infos, forecast)
            due = time.monotonic() - checkpointed >= self.options.checkpoint_seconds
            length = int(np.clip(made * _BLOCK_SECONDS / took, 1, _BLOCK_GROWTH * max(made, 1)))
            length, due, stop = layout.agree(length, due, bool(self.requests.numbers))  # type: ignore
            at.status = "finished" if ends else "interrupted" if stop else "running"
            if due or at.status != "running":
                self._checkpoint(state)
                checkpointed = time.monotonic()
            self._publish()

    def _retuned(self, state: PyTree) -> PyTree:
        at, on_host = self.at, self.layout.fetch(state)
        state, more = self.kernels.call(lambda: self.sampler.retuned(self.problem, on_host))
        if more:
            at.lengthen_warmup(at.next_iteration + more - self.plan.warmup, at.draws)
            self.forecast = Forecast()
        return self.layout.put(state, self.layout.of_state)

    def _block(self, *arguments: Any) -> tuple[PyTree, block.Output]:
        with self._may_give_up():
            state, output = jax.block_until_ready(block.run_block(*arguments))
        return state, jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), output)

    @contextmanager
    def _saved_if_cut_short(self, state: PyTree) -> Iterator[None]:
        """Processes cannot save together once one has failed, so they keep the last checkpoint."""
        try:
            yield
        except (Exception, BlockGivenUp) as error:
            ran_out = is_out_of_memory(error) and self.layout.alone and self.at.iteration
            if ran_out or isinstance(error, BlockGivenUp):
                self.at.status = "interrupted"
                self._checkpoint(state)
                self._publish()
            raise

    def _may_give_up(self) -> AbstractContextManager[None]:
        return self.requests.may_give_up(self._how_to_resume() if self.layout.alone else "")

    def _how_to_resume(self) -> str:
        return f"Stopped, and saved. Continue with `jaxinv resume {as_typed(self.folder.path)}`."

    def _absorb(self, todo: block.Schedule, output: block.Output, seconds: float) -> int:
        """Count a block's rounds and store its draws. Returns the iterations made."""
        at, done = self.at, slice(int(output.rounds))
        recorded = np.flatnonzero(todo.recorded[done])
        made, before = int(todo.rounds.count[done].sum()), at.iteration
        records, misfits = jax.tree.map(
            lambda leaf: leaf[: len(recorded)], (output.records, output.misfits)
        )
        at.advance(made, self.plan.warmup)
        at.nonphysical += int(output.infos.nonphysical.sum())
        at.evaluations += int(output.infos.evaluations.sum())
        if todo.rounds.warmup[0]:
            ends = (todo.rounds.start + todo.rounds.count)[recorded]
            trace = records.log_likelihood[ends > before, 0]  # of the first warm-up alone
            each = np.broadcast_to(ends[ends > before, None], trace.shape)
            rows = {("warmup", "log_likelihood"): trace, ("warmup", "iteration"): each}
            self._write(rows, at.warmup_draws)
            at.warmup_draws += len(trace)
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

    def _try_to_end(self, state: PyTree, is_last: bool, is_due: bool) -> tuple[PyTree, bool]:
        """The state, and whether the run ends here. Only then are its last draws kept."""
        at, layout, until = self.at, self.layout, self.plan.until
        # Behind a damaged checkpoint, the run comes again to where it once ended.
        ended_here = self._is_behind() and at.next_iteration == self.saved.iteration
        if not (is_last or ended_here or (is_due and until)):
            return state, False
        on_host, before = layout.fetch(state), (at.discarded + at.draws, at.details)
        if not (is_last or ended_here or self.sampler.is_ready(on_host)):
            return state, False
        ended, last = self.kernels.call(lambda: self.sampler.conclude(self.problem, on_host))
        if last is not None:
            self._store_whole(last)
        self._describe(ended)
        if until and not (is_last or at.restarts):
            self.folder.progress = replace(at)
            (late,) = layout.agree(late_draws(self.folder) if layout.leads else 0)
            at.lengthen_warmup(late * self.plan.thin, late)
        (ends,) = layout.agree(is_last or (is_due and layout.leads and self._may_stop()))
        if ends or ended_here:
            if last is not None and self.sampler.needs_finishing(on_host):
                at.draws = before[0] - at.discarded
                self._finish(on_host)
            return layout.put(jax.device_get(ended), layout.of_state), bool(ends)
        at.draws, at.details = before[0] - at.discarded, before[1]  # written only to be judged
        return state, False

    def _finish(self, state: PyTree) -> None:
        """If it is stopped, the run goes on from its last checkpoint."""
        self.bar.set_description_str("Finishing the draws")
        key, began = jax.random.fold_in(self._keys()[0], self.at.iteration), time.monotonic()
        with self.layout.in_use(), self._may_give_up():
            last, count = self.kernels.call(lambda: self.sampler.finished(key, self.problem, state))
        self.at.evaluations += count
        self.at.sampling_seconds += time.monotonic() - began
        self._store_whole(jax.device_get(last))

    def _store_whole(self, record: Record) -> None:
        records, misfits = jax.device_get(block.as_one_slot(self.problem, record))
        self._store(records, misfits, np.zeros(1))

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
        self._write(streams, at.discarded + at.draws)
        at.draws += count

    def _write(self, streams: dict[tuple[str, str], np.ndarray], row: int) -> None:
        for (group, name), rows in streams.items():
            if self.layout.leads and len(rows):
                self.folder.append(group, name, rows, row)

    def _may_stop(self) -> bool:
        self.folder.progress, until = replace(self.at), self.plan.until
        if until is None or may_stop(self.folder, until) or self.is_hopeless(self.folder):
            return until is not None
        if not self.bar.disable:
            self.forecast.update(self.folder, until)
        return False

    def _describe(self, state: PyTree) -> None:
        self.at.details = self.sampler.describe(self.problem, state).after(self.at.before_restart)

    def _checkpoint(self, state: PyTree) -> None:
        """With its first, a run takes the place of any that it is to replace."""
        state = self.layout.fetch(state)
        self._describe(state)
        if self.layout.leads:
            self.folder.flush()
        models = starts.to_store(self.sampler.models(state))
        checkpoints.save(self.folder, self.at, models, state, self.structures)
        if self.layout.leads:
            occupancy.take_over(self.folder)

    def _is_behind(self) -> bool:
        """Whether saved draws are still to be made again."""
        at, saved = self.at, self.saved
        return bool(saved.draws) and at.discarded + at.draws < saved.discarded + saved.draws

    def _publish(self) -> None:
        """Draws saved after the checkpoint stay counted while they are being made again."""
        self.at.seconds = self.saved.seconds + self.options.elapsed()
        self.at.past_until = self.saved.past_until
        counted = self.saved if self._is_behind() else self.at
        rows = {key: getattr(counted, key) for key in ("draws", "discarded")}
        self.folder.progress = replace(self.at, **rows)
        if self.layout.leads:
            self.folder.save_progress()


def _extended(plan: Plan, saved: Progress) -> Plan:
    """The plan, with any longer goal that `resume` has set."""
    return replace(
        plan,
        iterations=saved.iterations or plan.iterations,
        draws=saved.draws_wanted or plan.draws,
        until=None if saved.past_until else plan.until,
    )
