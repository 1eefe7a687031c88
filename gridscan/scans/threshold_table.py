"""Noise thresholds for several sequences, parties, bounds and bases, as a dataset to be saved."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridscan.evaluation.noise_threshold import noise_thresholds, threshold_attributes
from gridscan.question.asking import ask
from gridscan.question.question import Question
from gridscan.question.settings import describe
from gridscan.question.variables import STEPS_NAMES
from gridscan.scans.provenance import SETTING_NAMES, with_provenance

_CHOICES = ("bound", "bases", "parties")


def threshold_questions(
    *,
    bound: Sequence[str] = ("paper",),
    bases: Sequence[int] = (2,),
    parties: Sequence[int] = (3,),
    **shared: Any,
) -> list[Question]:
    """One for every combination of some bounds, numbers of bases and numbers of parties."""
    return [
        ask(purpose="thresholds", bound=one_bound, bases=base_count, parties=party_count, **shared)
        for one_bound, base_count, party_count in itertools.product(bound, bases, parties)
    ]


def threshold_table(questions: Sequence[Question], noise: str, command: str) -> xr.Dataset:
    """For `threshold_questions`. Each of their choices is a dimension if it has several values."""
    first = questions[0]
    choices = {
        name: list(dict.fromkeys(getattr(question, name) for question in questions))
        for name in _CHOICES
    }
    shape = (-1, *map(len, choices.values()))
    thresholds = np.transpose([noise_thresholds(question, noise) for question in questions])
    exact = [[question.is_exact(steps) for question in questions] for steps in first.sequences.each]

    coordinates: dict[str, Any] = {
        name: (name, values, describe(SETTING_NAMES[name])) for name, values in choices.items()
    }
    coordinates["exact"] = (
        ("steps", "bound", "bases"),
        np.reshape(exact, shape)[..., 0],
        describe(STEPS_NAMES["exact"]),
    )
    variable = (("steps", *choices), thresholds.reshape(shape), threshold_attributes(noise))
    table = xr.Dataset({"threshold": variable}, coordinates)
    table = table.isel({name: 0 for name, values in choices.items() if len(values) == 1})
    if not first.sequences.listed:
        table = table.isel(steps=0)
    table = table.assign_coords(steps=first.steps_coordinates()["steps"])
    return with_provenance(table, _spec(first, noise, choices), command)


def _spec(question: Question, noise: str, choices: dict[str, list[Any]]) -> dict[str, Any]:
    bounds, bases, parties = choices.values()
    spec = {
        "kind": "threshold",
        "steps": question.sequences.names,
        "f": question.f,
        "parties": parties,
        "noise": noise,
        "bases": bases if len(bases) > 1 else bases[0],
    }
    spec |= question.option_spec | (question.size.spec if question.size else {})
    spec |= {"min_rate": question.min_rate} if question.min_rate else {}
    if bounds != ["paper"] or len(bases) > 1:
        spec["bound"] = bounds if len(bounds) > 1 else bounds[0]
    return spec
