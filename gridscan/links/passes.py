"""A pass: slices of time with different losses, whose rounds are pooled into one key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays
from gridscan.links.sources import LINK_AXES
from gridscan.paper.conventions import FAINT
from gridscan.question.settings import PARTY_LETTERS, check_limits

# As a job holds it: `pulses` or `seconds`, and each arm's further loss in dB by its party's letter.
LossProfile = Mapping[str, Sequence[float]]

MAX_SLICES = 10_000


@dataclass(frozen=True)
class Pass:
    """Its slices, in the order of their total loss."""

    shares: np.ndarray  # of all the pulses
    losses: np.ndarray  # a row for each party
    total: float  # of the pulses, or of the seconds
    is_in_seconds: bool
    cuts: np.ndarray  # each number of slices after which the total loss rises
    cutoffs: np.ndarray  # that loss

    @classmethod
    def of(cls, profile: LossProfile, parties: int) -> "Pass":
        is_in_seconds = "seconds" in profile
        lengths = np.array(profile["seconds" if is_in_seconds else "pulses"], np.float64)
        no_loss = np.zeros(len(lengths))
        losses = np.array(
            [profile.get(letter, no_loss) for letter in PARTY_LETTERS[:parties]], float
        )
        check_limits(losses, "a loss of the pass", LINK_AXES["extra_loss"])
        if not (0 < len(lengths) <= MAX_SLICES and (lengths > 0).all()):
            raise InputError(f"a pass has from 1 to {MAX_SLICES:,} slices, each with some pulses")
        order = np.argsort(totals := sum(losses), kind="stable")
        cutoffs, counts = np.unique(totals, return_counts=True)
        total = lengths.sum().item()
        return cls(
            lengths[order] / total, losses[:, order], total, is_in_seconds, counts.cumsum(), cutoffs
        )

    def pooled(self, slices: Arrays) -> Arrays:
        """From the noise of each link's slices in turn, that of each link's cuts in turn.

        Its coincidences are for each pulse of the whole pass.
        """

        def up_to_each_cut(values: np.ndarray) -> np.ndarray:
            by_link = values.reshape(*values.shape[:-1], -1, len(self.shares)) * self.shares
            sums = by_link.cumsum(axis=-1).take(self.cuts - 1, axis=-1)
            return sums.reshape(*values.shape[:-1], -1)

        def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return up_to_each_cut(values * weights) / up_to_each_cut(weights)

        rounds = untagged = np.maximum(slices["coincidences"], FAINT)
        pool = {
            "coincidences": up_to_each_cut(slices["coincidences"]),
            "q": mean(slices["q"], rounds),
        }
        if "r" in slices:
            untagged = np.maximum(rounds * slices["untagged_share"], FAINT)
            pool["untagged_share"] = np.minimum(mean(slices["untagged_share"], rounds), 1)
            pool["r"] = mean(slices["r"], untagged)
        return pool | {"s1": np.minimum(mean(slices["s1"], untagged), 0.5)}
