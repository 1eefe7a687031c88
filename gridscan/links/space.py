"""A link: a sweep of a source over distance and its hardware, with a search for its brightness."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, warn_caller
from gridscan.links.keys import Links, rows_for
from gridscan.links.passes import LossProfile, Pass
from gridscan.links.reach import reaches
from gridscan.links.sources import (
    ARM_AXES,
    EXTRA_DISTANCE,
    LINK_AXES,
    LINK_VARIABLES,
    OBSERVED,
    OF_A_PARTY,
    REACH,
    SOURCES,
    Source,
)
from gridscan.question.asking import AT_EACH_POINT, ask, check_unused_epsilon, checked_target
from gridscan.question.axes import axis_spec, parse_setting, parse_values, setting_spec
from gridscan.question.options import OPTIONS
from gridscan.question.question import Question
from gridscan.question.settings import (
    DEFAULT_EPSILON,
    PARTY_LETTERS,
    check_limits,
    describe,
    of_party,
)
from gridscan.question.steps import StepsLike
from gridscan.question.variables import CHOSEN, Variable
from gridscan.scans.job import Job, Space, Workload
from gridscan.scans.provenance import Spec, job_keywords, provenance, spec_hash

MAX_REACHES = 100_000

_VALUES_AT_ONCE = 1 << 16
_LEAST_PLAIN_LINKS = 1 << 15  # that are worth a thread
_FINITE = ("key_length", "x_chance", "x_tests", "z_tests")
_OF_SOME_SOURCES = {name for source in SOURCES.values() for name in source.parameters}
_EVERY_AXIS = {name: axis for name, axis in LINK_AXES.items() if name != "distance"}
_EVERY_AXIS |= ARM_AXES | {"distance": LINK_AXES["distance"]}


def link_job(distance: Any, steps: StepsLike, f: Any, *, arms: Any = None, **given: Any) -> Job:
    """From what a user gives, with the pass as its table."""
    job = _job(distance, steps, f, **given, **_settings_of_arms(arms))
    source, parties = SOURCES[job.spec["source"]], job.spec["parties"]
    for name in () if source.lone_sender else source.by_arm:
        is_a_range = isinstance(given.get(name), str) and ":" in given[name]
        if name in job.varied and len(job.axes[name]) == parties and not is_a_range:
            example = f"B:{name}={job.axes[name][1]:g}"
            warn_caller(
                f"{name} has as many values as there are parties, but it is a sweep in which all "
                f"arms are alike; to give a party its own, use arms, as in --arm {example}"
            )
    return job


def _job(distance: Any, steps: StepsLike, f: Any, *, dtype: Any = "float64", **given: Any) -> Job:
    options = {name: given.pop(name) for name in OPTIONS if name in given}
    space = LinkSpace(distance=distance, **{n: v for n, v in given.items() if v is not None})
    efficiencies = parse_setting(f, "f", LINK_AXES["f"])
    question = ask(
        purpose="link",
        steps=steps,
        f=efficiencies[0],
        parties=int(space.parties[0]),
        rounds=AT_EACH_POINT if space.is_finite else None,
        tagged="patterns" if space.source.is_tagged else None,
        setting_axes={"parties": space.parties, "f": efficiencies},
        **options,
    )
    space.check_pass()
    return Job(space, question, dtype)


class LinkSpace(Space):
    usual: ClassVar[Spec] = {"correction": "first", "emission": LINK_AXES["emission"].typical}

    def __init__(
        self,
        *,
        source: Any = "ghz",
        parties: Any = None,
        extra_distance: Any = None,
        loss_profile: LossProfile | None = None,
        **given: Any,
    ) -> None:
        if not isinstance(source, str) or source not in SOURCES:
            raise InputError(f"unknown source {source!r}; choose from {', '.join(SOURCES)}")
        self.source = SOURCES[source]
        self.meanings = _EVERY_AXIS | {"distance": self.source.distance}
        self.is_finite = "pulses" in given or (bool(loss_profile) and not self.source.is_tagged)
        if self.is_finite:
            given.setdefault("epsilon", DEFAULT_EPSILON)
        else:
            check_unused_epsilon(given.get("epsilon"), needed="pulses of the source ghz or pairs")
        self._parameters = _parameters_of(self.source, given)
        self.axes = {n: v for n, v in self._parameters.items() if len(v) > 1 or n == "distance"}

        self._lengths = _lengths_of(extra_distance)
        named = {parameter_and_party(name)[1] for name in self._parameters if name in ARM_AXES}
        named |= {PARTY_LETTERS.index(name) for name in loss_profile or () if len(name) == 1}
        if parties is None:
            parties = len(self._lengths) or max(self.source.usual_parties, 1 + max({0, *named}))
        self.parties = parse_setting(parties, "parties", LINK_AXES["parties"])
        self._check_arms(named)
        self.equal_arms = not named and len(set(self._lengths)) < 2
        self.tuned = self._tuned()
        self.profile = Pass.of(loss_profile, self.parties.max()) if loss_profile else None

        self.spec = {"source": source}
        self.spec |= {n: setting_spec(v) for n, v in self._parameters.items() if n != "distance"}
        self.spec["grid"] = {"distance": axis_spec(self.axes["distance"])}
        self.spec |= {"extra_distance": self._lengths} if self._lengths else {}
        self.spec |= {"loss_profile": loss_profile} if loss_profile else {}
        self.remarks, self.assumes = list(self._remarks()), self.source.assumes

    @staticmethod
    def job_from(spec: Spec) -> Job:
        given = job_keywords(spec)
        return _job(**given.pop("grid"), **given)

    def _tuned(self) -> tuple[str, ...]:
        """The parameters whose best values are found: none, one, or one for each party."""
        name = self.source.tuned
        if not name or name in self._parameters:
            return ()
        if self.equal_arms or name not in self.source.by_arm:
            return (name,)
        each_own = (of_party(name, party) for party in range(self.parties.max()))
        return tuple(own for own in each_own if own not in self._parameters)

    def _check_arms(self, named: set[int]) -> None:
        source, parties, lengths = self.source, self.parties.tolist(), self._lengths
        if lengths and parties != [len(lengths)]:
            raise InputError(
                f"extra_distance has {len(lengths)} lengths, and needs one for each party"
            )
        if max(parties) > (most := source.most_parties):
            count = "two" if most == 2 else f"at most {most}"
            raise InputError(f"the {source.long_name} is for {count} parties")
        if source.lone_sender and (0 in named or (lengths and lengths[0])):
            raise InputError(f"party A holds the {source.long_name}, so its one arm is that of B")
        if named and len(parties) > 1:
            raise InputError("with arms of their own or a pass, parties must be one number")
        if (last := max(named, default=0)) >= parties[0]:
            raise InputError(f"there is no party {PARTY_LETTERS[last]} among {parties[0]} parties")
        for name in {parameter_and_party(each)[0] for each in self._parameters if each in ARM_AXES}:
            if name not in source.by_arm:
                raise InputError(
                    f"with the {source.long_name}, a party has no {name} of its own; choose from "
                    f"{', '.join(source.by_arm)}"
                )
            if name == "extra_distance" and lengths:
                raise InputError("give extra_distance either for all parties or in arms, not both")

    def check_pass(self) -> None:
        if self.profile is None:
            return
        if "pulses" in self._parameters:
            raise InputError("a pass has its own pulses, so leave out pulses")
        if self.profile.is_in_seconds and "pulse_rate" not in self._parameters:
            raise InputError("a pass that is given in seconds needs a pulse_rate")
        rates = self._parameters["pulse_rate"] if self.profile.is_in_seconds else np.ones(1)
        check_limits(self.profile.total * rates, "the pass's total", LINK_AXES["pulses"])

    def _remarks(self) -> Iterator[str]:
        yield self.source.long_name
        if self._lengths:
            yield f"arms longer by {', '.join(map('{:g}'.format, self._lengths))} km"
        if self.profile:
            yield f"a pass of {len(self.profile.shares):,} slices"
        yield from ["forecast"] if self.is_finite else self.source.remarks

    def variables(self, question: Question) -> dict[str, Variable]:
        present = dict.fromkeys(_FINITE, self.is_finite) | {
            **{name: name in self.tuned for name in _OF_SOME_SOURCES},
            "best_steps": question.sequences.best,
            "key_per_second": "pulse_rate" in self._parameters,
            "untagged_share": self.source.is_tagged,
            "loss_cutoff": bool(self.profile),
            "slices_used": bool(self.profile),
        }
        declared = LINK_VARIABLES | dict(question.asking(["best_steps"]).variables)
        variables = {name: each for name, each in declared.items() if present.get(name, True)}
        if not self.tuned and not self.profile:  # or else the noise follows the steps
            for name in variables.keys() & OBSERVED:
                variables[name] = replace(variables[name], per_sequence=False)
        for name in self.tuned:
            best = Variable(f"best {_EVERY_AXIS[name].long_name}", leeway=CHOSEN)
            variables.setdefault(name, best)
        return variables

    def annotated(self, dataset: xr.Dataset) -> xr.Dataset:
        if self.profile:  # with a digest, so that two passes can be told apart
            text = (
                f"{len(self.profile.shares)} slices ({spec_hash(self.spec['loss_profile'])[:12]})"
            )
            meaning = describe("the pass, whose table is in the attribute gridscan_job")
            dataset.coords["loss_profile"] = ((), np.array(text), meaning)
        return dataset

    def workload(self, question: Question) -> Workload:
        searches = question.size or question.sequences.best or self.tuned or self.profile
        return Workload(least_points=1 if searches or not self.equal_arms else _LEAST_PLAIN_LINKS)

    def fill(self, question: Question, axes: Arrays, out: Arrays) -> None:
        """`out` may have the `reach` in place of the link's own variables."""
        protocols, sequences = question.protocols, question.sequences
        candidates_by_row = [protocols] if sequences.best else [[each] for each in protocols]
        for place, links in self._pieces(question.parties or 3, axes):
            for row, candidates in enumerate(candidates_by_row):
                found = (
                    reaches(links, candidates, question.min_rate or 0.0)
                    if "reach" in out
                    else links.best_key(candidates)
                )
                for name, array in out.items():
                    (array[row] if array.ndim > len(axes) else array)[place] = found[name]

    def _pieces(self, parties: int, axes: Arrays) -> Iterator[tuple[tuple[Any, ...], Links]]:
        """Some places in a block, and the links there."""
        held = {name: values[0] for name, values in self._parameters.items() if name not in axes}
        if len(set(self._lengths)) > 1:
            held |= {of_party("extra_distance", at): km for at, km in enumerate(self._lengths)}
        if any(self._lengths) or not self.equal_arms:
            held["extra_distance"] = self._lengths[0] if self._lengths else 0.0
        rows = rows_for(self.source, parties, equal_arms=self.equal_arms)
        slices = len(self.profile.shares) if self.profile else 1
        at_once = max(max(_VALUES_AT_ONCE // rows, 64) // slices, 1)
        shape = tuple(map(len, axes.values()))
        count = math.prod(shape)
        columns = {name: np.full(min(at_once, count), value) for name, value in held.items()}
        for start in range(0, count, at_once):
            stop = min(start + at_once, count)
            place: tuple[Any, ...] = (slice(start, stop),)
            if len(shape) > 1:
                place = np.unravel_index(np.arange(start, stop), shape)
            values = {name: axes[name][at] for name, at in zip(axes, place, strict=True)}
            values |= {name: column[: stop - start] for name, column in columns.items()}
            yield (
                place,
                Links(self.source, parties, values, self.equal_arms, self.tuned, self.profile),
            )


def reach_of(link: Job, command: str, min_rate: Any = None) -> xr.Dataset:
    """The distances at which the key ends. The link's own distances are ignored."""
    job = LinkSpace.job_from(link.spec | {"grid": {"distance": 0}, "dtype": "float64"})
    job = Job(job.space, replace(job.question, min_rate=checked_target(min_rate)))
    reach = REACH
    if target := job.question.min_rate:
        reach = replace(
            REACH, long_name=f"distance at which the key falls below {target:g} bits a pulse"
        )
    if job.points > MAX_REACHES:
        raise InputError(f"that is {job.points:,} reaches, and the limit is {MAX_REACHES:,}")
    job.variables = {"reach": reach} | {n: v for n, v in job.variables.items() if n == "best_steps"}
    found = job.dataset(command, job.compute((slice(None),) * len(job.shape)))
    spec = {name: each for name, each in job.spec.items() if name != "grid"} | {"kind": "reach"}
    found.attrs = provenance(spec, command, job.space.assumes)
    return found.isel(distance=0, drop=True)


def _parameters_of(source: Source, given: dict[str, Any]) -> Arrays:
    """With the source's defaults, in the order of the dimensions."""
    if unknown := given.keys() - _EVERY_AXIS.keys():
        raise TypeError(f"a link has no parameter {min(unknown)!r}")
    own = [name for name in source.parameters if name != source.tuned]
    given = {name: LINK_AXES[name].typical for name in (*OF_A_PARTY[1:], *own)} | given
    parameters = {
        n: parse_setting(given[n], n, axis) for n, axis in _EVERY_AXIS.items() if n in given
    }
    for name in parameters.keys() & _OF_SOME_SOURCES - set(source.parameters):
        if parameters.pop(name).tolist() != [LINK_AXES[name].typical]:
            owners = " or ".join(key for key, each in SOURCES.items() if name in each.parameters)
            raise InputError(f"{name} is for the source {owners}; the {source.long_name} has none")
    return parameters


def _lengths_of(extra_distance: Any) -> list[float]:
    if extra_distance is None:
        return []
    lengths = parse_values(extra_distance, "extra_distance", EXTRA_DISTANCE.units)
    check_limits(lengths, "extra_distance", EXTRA_DISTANCE)
    return lengths.tolist()


def _settings_of_arms(arms: Any) -> dict[str, Any]:
    arms = {} if arms is None else arms
    if not isinstance(arms, Mapping) or not all(isinstance(own, Mapping) for own in arms.values()):
        raise InputError("arms says what differs for each party, as in {'B': {'extra_loss': 4.8}}")
    settings = {}
    for letter, own in arms.items():
        if letter not in tuple(PARTY_LETTERS):
            raise InputError(f"a party is a letter from A to {PARTY_LETTERS[-1]}, not {letter!r}")
        for name, value in own.items():
            if (setting := of_party(name, PARTY_LETTERS.index(letter))) not in ARM_AXES:
                choices = ", ".join([*OF_A_PARTY, "intensity"])
                raise InputError(f"an arm has no {name!r} of its own; choose from {choices}")
            settings[setting] = value
    return settings


def parameter_and_party(setting: str) -> tuple[str, int]:
    """The parameter and the party, of one of the `ARM_AXES`."""
    name, _, letter = setting.rpartition("_")
    return name, PARTY_LETTERS.index(letter.upper())
