"""The result of every function that builds a sampling design."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rerandom.drawing.axes import given_or_new
from rerandom.drawing.designs import draw_history
from rerandom.model.plan import drawn_position
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.seeds import Seed, seed_text

if TYPE_CHECKING:
    from rerandom.drawing.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SamplingDesign(Summarized):
    """An explicit list of samples, each with its probability. Functions return it; do not build one.

    Attributes:
        samples: Samples × N, of 0 and 1. To pick out values use `y[sample == 1]`, not `y[sample]`.
        probabilities: One for each sample, all positive.
        costs: Each sample's cost.
        pi: The inclusion probabilities, which `probabilities @ samples` equals.
        history: (1 + iterations) × 3: the least, mean and greatest cost. For Algorithms 1 and 2 these are
            taken over the candidate designs; otherwise over the samples of the best design so far.
        algorithm: What built it.
        stopped_by: The rule that ended the search, or None if there was no search.
        seed: The search's seed as text, or None if nothing was random.
        notices: The warnings that were issued when it was built.
    """

    samples: np.ndarray
    probabilities: np.ndarray
    costs: np.ndarray
    pi: np.ndarray
    history: np.ndarray
    algorithm: str
    stopped_by: str | None = None
    seed: str | None = None
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.samples, self.probabilities, self.costs, self.pi, self.history):
            array.setflags(write=False)
        # The last line of defence: a fault in a solver must never reach a draw.
        marginals = np.einsum("i,ij->j", self.probabilities, self.samples)
        error = max(np.abs(marginals - self.pi).max(), abs(self.probabilities.sum() - 1))
        if not error < 5e-10 or self.probabilities.min() <= 0 or np.ptp(self.samples.sum(axis=1)):
            raise RuntimeError(f"The design is not valid (error {error:.1e}). This is a bug in rerandom.")

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def cost(self) -> float:
        """The mean cost of a sample drawn from the design."""
        return float(np.sum(self.probabilities * self.costs))

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the samples and their probabilities."""
        digest = hashlib.sha256(f"rerandom sampling design 1\n{len(self)} {len(self.pi)}\n".encode())
        digest.update(np.packbits(self.samples, axis=1).tobytes())
        digest.update(self.probabilities.astype("<f8").tobytes())
        return digest.hexdigest()

    def draw(self, seed: Seed = None) -> np.ndarray:
        """One sample, as N zeros and ones. The same design and seed always give the same sample.

        Fix the seed before you look, and draw once: choosing among draws changes the probabilities.

        Returns:
            An array that is 1 for each unit in the sample.

        Example:
            >>> from rerandom import sampling
            >>> design = sampling.systematic_design([0.5] * 4)
            >>> int(design.draw(seed=1).sum())
            2
        """
        return self.samples[drawn_position(self.fingerprint, seed_text(seed), self.probabilities)].copy()

    def joint_probabilities(self) -> np.ndarray:
        """N × N: the chance that two units are both drawn. The diagonal is `pi`.

        A design of few samples usually has pairs that are never drawn together. Then no unbiased estimator
        of the Horvitz–Thompson total's variance exists, and the usual formulas do not give one.

        Returns:
            A symmetric array.

        Example:
            >>> from rerandom import sampling
            >>> design = sampling.systematic_design([0.5] * 4)
            >>> design.joint_probabilities()[0].round(9).tolist()
            [0.5, 0.0, 0.5, 0.0]
        """
        weighted = self.samples * np.sqrt(self.probabilities)[:, None]
        return weighted.T @ weighted

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the history of the least, mean and greatest cost, and return the axes.

        Returns:
            The Axes.

        Example:
            >>> from rerandom import sampling
            >>> X, pi = [[1], [2], [3], [4]], [0.5] * 4
            >>> ax = sampling.balanced_design(X, pi, algorithm="exact").plot()
        """
        ax = given_or_new(ax)
        draw_history(ax, self.history, "Iteration", "Cost")
        return ax

    @property
    def _title(self) -> str:
        names = {
            "1": "Algorithm 1",
            "2": "Algorithm 2",
            "guided": "Guided search",
            "exact": "Exact programme",
        }
        return names.get(self.algorithm, self.algorithm.capitalize())

    def _summary(self) -> Summary:
        facts = [
            ("Built by", self._title),
            ("Samples", f"{len(self):,}, the likeliest with probability {self.probabilities.max():.3g}"),
            ("Mean cost", f"{self.cost:.4g} (from {self.costs.min():.3g} to {self.costs.max():.3g})"),
        ]
        if self.stopped_by is not None:
            facts.append(("Stopped by", f"{self.stopped_by}, at iteration {len(self.history) - 1:,}"))
        if self.seed is not None:
            facts.append(("Seed", self.seed))
        facts.append(("Fingerprint", self.fingerprint))
        title = f"Sampling design: {round(self.pi.sum()):,} of {len(self.pi):,} units"
        return Summary(title, tuple(facts), notices=self.notices)
