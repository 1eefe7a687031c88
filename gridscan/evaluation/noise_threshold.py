"""The noise level at which the key runs out, for a noise model with one parameter."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridscan._errors import InputError
from gridscan.evaluation.batch import Batch, States
from gridscan.evaluation.root_finding import bisect, evenly
from gridscan.evaluation.router import has_key, values_of
from gridscan.evaluation.targets import at_points, meets_target
from gridscan.kernels.correction import rows_by_weight
from gridscan.paper.ties import RESIDUE
from gridscan.question.protocol import LIMIT, Protocol, must_take
from gridscan.question.question import Question
from gridscan.question.settings import describe
from gridscan.question.variables import VARIABLES

_RESOLUTION = 1e-11


def _white(error: np.ndarray, parties: int) -> States:
    """GHZ mixed with the maximally mixed state; s1 and every pairwise error equal `error`."""
    return States.uniform(error, error, parties)


def _local(chance: np.ndarray, parties: int) -> States:
    """Each qubit replaced by the maximally mixed one, which flips it half the time."""
    differing = np.arange(rows_by_weight(parties))[:, np.newaxis]
    agreeing, flip = parties - differing, chance / 2
    q = flip**differing * (1 - flip) ** agreeing + flip**agreeing * (1 - flip) ** differing
    return States.from_patterns(-np.expm1(parties * np.log1p(-chance)) / 2, q, parties)


def _with_known_phases(states: States) -> States:
    """In both models the noise leaves no coherence, so the pattern of no error has all the bias."""
    d = np.zeros_like(states.q)
    d[0] = 1 - 2 * states.s1
    return replace(states, d=d, x=np.maximum(states.q - d, 0) / 2)


# Each model, and the highest value of its parameter.
NOISE_MODELS = {"white": (_white, 0.5), "local": (_local, 1.0)}


def threshold_attributes(noise: str) -> dict[str, Any]:
    local = describe("threshold depolarising probability per qubit")
    return VARIABLES["threshold"].attributes() if noise == "white" else local


def noise_thresholds(question: Question, noise: str) -> list[float]:
    """One for each of the question's sequences."""
    if noise not in tuple(NOISE_MODELS):
        raise InputError(f"unknown noise {noise!r}; choose from {', '.join(NOISE_MODELS)}")
    if question.sequences.best:
        raise InputError("best as the steps is for a surface; here, list the sequences")
    return [_threshold(each, noise) for each in question.one_by_one()]


def _threshold(question: Question, noise: str) -> float:
    (protocol,), (_, deciding) = question.protocols, at_points(question)
    model, highest = NOISE_MODELS[noise]
    parties = question.parties or 3
    # Where a trial is cheap, the time goes on calling the kernel, so each call takes many.
    costly = protocol.size or (noise == "local" and parties > 4)

    def has_key_at(_: np.ndarray, levels: np.ndarray) -> np.ndarray:
        states = model(levels, parties)
        if question.bases == 3:
            states = _with_known_phases(states)
        if question.min_rate:
            return meets_target(question, values_of(protocol, states, [deciding])[deciding])
        return has_key_or_limit(protocol, states)

    return bisect(
        has_key_at,
        with_key=np.zeros(1),
        without_key=np.full(1, highest),
        between=evenly(resolution=_RESOLUTION, trials=8 if costly else 64),
    ).item()


def has_key_or_limit(protocol: Protocol, batch: Batch) -> np.ndarray:
    """The steps may be the limit of many B-steps, for which see docs/theory/worst-case.md."""
    if not protocol.steps.endless:
        return has_key(protocol, batch)
    must_take(LIMIT, protocol)
    states = batch.states()
    # From four parties on, the pattern with no error need not be the likeliest.
    q, top = states.q, states.q.argmax(axis=0)[np.newaxis]
    others = states.grouping.counts[:, np.newaxis] - (np.arange(len(q))[:, np.newaxis] == top)
    likeliest, rival = np.take_along_axis(q, top, axis=0)[0], (q * (others > 0)).max(axis=0)
    needed_level = np.sqrt(likeliest * rival) * (1 + RESIDUE)
    if states.known:
        return np.abs(np.take_along_axis(states.d, top, axis=0)[0]) > needed_level
    return 1 - 2 * states.s1 > needed_level + (q * others).cumsum(axis=0)[-1]
