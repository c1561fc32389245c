"""What each kind of draws is. All else in the results and the report asks for these properties."""

from dataclasses import dataclass

from jaxinv._results.summary_keys import Summary
from jaxinv._samplers.base import Kind
from jaxinv._store.folder import RunFolder


@dataclass(frozen=True)
class DrawKind:
    is_posterior: bool = True
    """If not, the answer is the model that fits best, and the others' spread means nothing."""
    in_order: bool = False
    """Whether each draw follows from the one before it in its chain."""
    independent: bool = False
    """Whether their ESS is their number, which is then all that is judged."""
    resampled: bool = False
    """Whether a chain's draws share ancestors, so that only the chains' scatter shows the error."""
    pooled: bool = False
    """Whether islands are pooled by weight. The sampler then says what the draws are worth, and
    they are judged as a whole, not cell by cell."""

    @property
    def markov(self) -> bool:
        """Whether they are Markov chains, which have an autocorrelation and may drift."""
        return self.is_posterior and self.in_order

    @property
    def judged_by_rhat(self) -> bool:
        """Whether the verdict is that of comparing the chains in every cell."""
        return self.is_posterior and not self.independent and not self.pooled

    @property
    def groups(self) -> str:
        """What a sentence calls the entries of the `chain` axis."""
        return "islands" if self.resampled else "chains"


KINDS: dict[Kind, DrawKind] = {
    "chains": DrawKind(in_order=True),
    "independent": DrawKind(independent=True),
    "particles": DrawKind(resampled=True),
    "islands": DrawKind(resampled=True, pooled=True),
    "optimiser": DrawKind(is_posterior=False, in_order=True),
}


def kind_of(run: RunFolder | Summary) -> DrawKind:
    return KINDS[run.manifest.plan.kind if isinstance(run, RunFolder) else run["kind"]]
