"""The pairs of parties along which a relay passes its key."""

import numpy as np

from gridscan.kernels.model.grouping import grouping_of
from gridscan.solve.pairwise import Pairwise
from gridscan.solve.points import Points
from gridscan.solve.router import Inputs


def errors_along_the_best_tree(inputs: Inputs) -> np.ndarray:
    """A row of bit error rates for each of the M - 1 pairs that join all parties most cheaply."""
    if isinstance(inputs, Pairwise):
        return inputs.errors
    if isinstance(inputs, Points):
        lowest = np.sort([inputs.s2, inputs.s3, inputs.s4], axis=0)[:2]
        return lowest if inputs.parties == 3 else lowest[[0] * (inputs.parties - 1)]

    parties = inputs.parties
    differing = grouping_of(parties, len(inputs.q), "best_reference").differing
    errors = np.zeros((len(differing), len(inputs.s1)))
    for pairs, chance in zip(differing.T, inputs.q, strict=True):
        errors[pairs > 0] += chance
    between = np.zeros((parties, parties, len(inputs.s1)))
    between[~np.eye(parties, dtype=bool)] = np.minimum(errors, 1 - errors).clip(0)
    return _minimum_spanning_tree(between)


def _minimum_spanning_tree(between: np.ndarray) -> np.ndarray:
    """Prim's algorithm, for a matrix at each point along the last axis."""
    points, edges = np.arange(between.shape[-1]), []
    joined = np.zeros(between.shape[1:], bool)
    joined[0], distance = True, between[0]
    for _ in range(len(between) - 1):
        nearest = np.where(joined, np.inf, distance).argmin(axis=0)
        edges.append(distance[nearest, points])
        joined[nearest, points] = True
        distance = np.minimum(distance, between[nearest, :, points].T)
    return np.array(edges)
