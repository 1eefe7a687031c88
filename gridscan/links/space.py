"""A link: the key against distance, and against any other parameter of the hardware."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridscan._errors import InputError
from gridscan.arrays.checks import Arrays, warn_caller
from gridscan.links.keys import Links, rows_for
from gridscan.links.passes import LossProfile, Pass
from gridscan.links.sources import (
    ARM_AXES,
    EXTRA_DISTANCE,
    HARDWARE,
    LINK_AXES,
    LINK_VARIABLES,
    OBSERVED,
    OF_A_PARTY,
    REACH,
    SOURCES,
    of_party,
)
from gridscan.question.asking import AT_EACH_POINT, ask, check_unused_epsilon
from gridscan.question.axes import parse_setting, parse_values
from gridscan.question.options import OPTIONS
from gridscan.question.protocol import Protocol
from gridscan.question.settings import DEFAULT_EPSILON, PARTY_LETTERS, check_limits, describe
from gridscan.question.steps import StepsLike
from gridscan.scans.blocks import Blocks
from gridscan.scans.in_memory import as_dataset
from gridscan.scans.job import Job
from gridscan.scans.provenance import command_line, provenance, spec_hash

MAX_REACHES = 100_000
_VALUES_AT_ONCE = 1 << 16
_LEAST_PLAIN_LINKS = 1 << 15  # that are worth a thread
_FINITE = ("key_length", "x_chance", "x_tests", "z_tests")
_OPTIONAL = ("pulses", "pulse_rate")
_OF_SOME_SOURCES = {name for source in SOURCES.values() for name in source.parameters}
_EVERY_AXIS = {name: axis for name, axis in LINK_AXES.items() if name != "distance"}
_EVERY_AXIS |= ARM_AXES | {"distance": LINK_AXES["distance"]}


def link_job(distance: Any, steps: StepsLike, f: Any, *, arms: Any = None, **given: Any) -> "Link":
    """From what a user gives, with the pass as its table."""
    job = Link({"distance": distance}, steps, f, **given, **_settings_of_arms(arms))
    parties = job.settings["parties"]
    if job.source.lone_sender:  # it has one arm, so a list cannot have been meant for the arms
        return job
    for name in job.source.by_arm:
        is_a_range = isinstance(given.get(name), str) and ":" in given[name]
        if name in job.varied and len(job.axes[name]) == parties and not is_a_range:
            example = f"B:{name}={job.axes[name][1]:g}"
            warn_caller(
                f"{name} has as many values as there are parties, but it is a sweep in which all "
                f"arms are alike; to give a party its own, use arms, as in --arm {example}"
            )
    return job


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


def _party_of(setting: str) -> tuple[str, int]:
    """The parameter and the party, of one of the `ARM_AXES`."""
    name, _, letter = setting.rpartition("_")
    return name, PARTY_LETTERS.index(letter.upper())


class Link(Job):
    kind = "link"
    axis_meanings = _EVERY_AXIS
    usual_settings: ClassVar = {"correction": "first", "emission": LINK_AXES["emission"].typical}

    def __init__(
        self,
        grid: Mapping[str, Any],
        steps: StepsLike = "B",
        f: Any = 1.0,
        *,
        parties: Any = None,
        source: str = "ghz",
        extra_distance: Any = None,
        loss_profile: LossProfile | None = None,
        epsilon: Any = None,
        dtype: Any = "float64",
        **given: Any,
    ) -> None:
        options = {name: given.pop(name) for name in OPTIONS if name in given}
        if not isinstance(source, str) or source not in SOURCES:
            raise InputError(f"unknown source {source!r}; choose from {', '.join(SOURCES)}")
        self.source = SOURCES[source]
        settings = self._hardware(given)
        if loss_profile is not None:
            settings["loss_profile"] = loss_profile
        self.is_finite = "pulses" in settings or (bool(loss_profile) and not self.source.is_tagged)
        self.question = ask(
            purpose="link",
            steps=steps,
            parties=None,
            rounds=AT_EACH_POINT if self.is_finite else None,
            tagged="patterns" if self.source.is_tagged else None,
            **options,
        )
        self.sequences = self.question.sequences
        if self.is_finite:
            settings["epsilon"] = DEFAULT_EPSILON if epsilon is None else epsilon
        else:
            check_unused_epsilon(epsilon, needed="pulses of the source ghz or pairs")

        self._parties_named = {_party_of(name)[1] for name in settings if name in ARM_AXES}
        self._parties_named |= {PARTY_LETTERS.index(n) for n in loss_profile or () if len(n) == 1}
        usual_parties = max(self.source.usual_parties, 1 + max(self._parties_named, default=0))
        if extra_distance is not None:
            lengths = parse_values(extra_distance, "extra_distance", EXTRA_DISTANCE.units)
            check_limits(lengths, "extra_distance", EXTRA_DISTANCE)
            settings["extra_distance"], usual_parties = lengths.tolist(), len(lengths)
        self.equal_arms = (
            not self._parties_named and len(set(settings.get("extra_distance", ()))) < 2
        )
        parties = parse_setting(
            usual_parties if parties is None else parties, "parties", LINK_AXES["parties"]
        )

        self.tuned = self._tuned(settings, parties.max())
        self.variables = self._variables(settings)
        super().__init__(
            grid,
            dtype,
            steps=self.sequences.spec,
            f=f,
            parties=parties,
            source=source,
            **self.question.option_spec | settings,
        )
        self._check()
        self.profile = Pass.of(loss_profile, parties.max()) if loss_profile else None
        self._check_pass()

    def _hardware(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """With the defaults that every job of this source has recorded."""
        if unknown := given.keys() - {*HARDWARE, *_OPTIONAL, *_OF_SOME_SOURCES, *ARM_AXES}:
            raise TypeError(f"a link has no parameter {min(unknown)!r}")
        settings: dict[str, Any] = {name: axis.typical for name, axis in HARDWARE.items()}
        for name in ("visibility", "emission"):
            if name in self.source.parameters:
                settings[name] = LINK_AXES[name].typical
        settings |= {name: value for name, value in given.items() if value is not None}
        for name in settings.keys() & _OF_SOME_SOURCES:
            usual, is_its_own = LINK_AXES[name].typical, name in self.source.parameters
            is_usual = parse_values(settings[name], name).tolist() == [usual]
            if is_usual and not is_its_own:
                del settings[name]
            elif not is_its_own:
                owners = " or ".join(
                    key for key, each in SOURCES.items() if name in each.parameters
                )
                raise InputError(
                    f"{name} is for the source {owners}; the {self.source.long_name} has none"
                )
        return settings

    def _tuned(self, settings: Mapping[str, Any], parties: int) -> tuple[str, ...]:
        """The parameters whose best values are found: none, one, or one for each party."""
        name = self.source.tuned
        if not name or name in settings:
            return ()
        if self.equal_arms or name not in self.source.by_arm:
            return (name,)
        return tuple(
            own for party in range(parties) if (own := of_party(name, party)) not in settings
        )

    def _variables(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        is_a_pass = "loss_profile" in settings
        present = dict.fromkeys(_FINITE, self.is_finite) | {
            **{name: name in self.tuned for name in _OF_SOME_SOURCES},
            "best_steps": self.question.sequences.best,
            "key_per_second": "pulse_rate" in settings,
            "untagged_share": self.source.is_tagged,
            "loss_cutoff": is_a_pass,
            "slices_used": is_a_pass,
        }
        declared = LINK_VARIABLES | dict(self.question.asking(["best_steps"]).variables)
        follows_the_steps = bool(self.tuned) or is_a_pass
        variables = {
            name: replace(variable, per_sequence=follows_the_steps)
            if name in OBSERVED
            else variable
            for name, variable in declared.items()
            if present.get(name, True)
        }
        for name in filter(ARM_AXES.__contains__, self.tuned):
            common = LINK_VARIABLES[self.source.tuned]
            variables[name] = replace(common, long_name=f"best {ARM_AXES[name].long_name}")
        return variables

    def _values(self, name: str) -> np.ndarray:
        return np.atleast_1d(self.axes[name] if name in self.axes else self.settings[name])

    def _check(self) -> None:
        check_limits(self.axes["distance"], "distance", LINK_AXES["distance"])
        source, parties = self.source, self._values("parties").tolist()
        lengths = self.settings.get("extra_distance")
        if lengths is not None and parties != [len(lengths)]:
            raise InputError(
                f"extra_distance has {len(lengths)} lengths, and needs one for each party"
            )
        if max(parties) > (most := source.most_parties):
            count = "two" if most == 2 else f"at most {most}"
            raise InputError(f"the {source.long_name} is for {count} parties")
        if source.lone_sender and (0 in self._parties_named or (lengths and lengths[0])):
            raise InputError(f"party A holds the {source.long_name}, so its one arm is that of B")
        if self._parties_named and len(parties) > 1:
            raise InputError("with arms of their own or a pass, parties must be one number")
        if (last := max(self._parties_named, default=0)) >= parties[0]:
            raise InputError(f"there is no party {PARTY_LETTERS[last]} among {parties[0]} parties")
        for name in {_party_of(each)[0] for each in self.settings if each in ARM_AXES}:
            if name not in source.by_arm:
                raise InputError(
                    f"with the {source.long_name}, a party has no {name} of its own; choose from "
                    f"{', '.join(source.by_arm)}"
                )
            if name == "extra_distance" and lengths:
                raise InputError("give extra_distance either for all parties or in arms, not both")

    def _check_pass(self) -> None:
        if self.profile is None:
            return
        if "pulses" in self.settings:
            raise InputError("a pass has its own pulses, so leave out pulses")
        if self.profile.is_in_seconds and "pulse_rate" not in self.settings:
            raise InputError("a pass that is given in seconds needs a pulse_rate")
        rates = self._values("pulse_rate") if self.profile.is_in_seconds else np.ones(1)
        check_limits(self.profile.total * rates, "the pass's total", LINK_AXES["pulses"])

    @property
    def remarks(self) -> list[str]:
        remarks = [self.source.long_name]
        if lengths := self.settings.get("extra_distance"):
            remarks.append(f"arms longer by {', '.join(map('{:g}'.format, lengths))} km")
        if self.profile:
            remarks.append(f"a pass of {len(self.profile.shares):,} slices")
        remarks += super().remarks
        if self.is_finite:
            remarks.append("forecast")
        return remarks

    @property
    def profile_in_words(self) -> str:
        """With a digest, so that two passes can be told apart."""
        assert self.profile is not None
        return (
            f"{len(self.profile.shares)} slices ({spec_hash(self.settings['loss_profile'])[:12]})"
        )

    def coordinates(self) -> dict[str, Any]:
        coordinates = super().coordinates() | self.question.steps_coordinates()
        if self.profile:
            meaning = describe("the pass, whose table is in the attribute gridscan_job")
            coordinates["loss_profile"] = ((), np.array(self.profile_in_words), meaning)
        return coordinates

    def commands_at(self, point: Mapping[str, Any]) -> list[str]:
        options, words = self.options_at(point), []
        for setting in [name for name in options if name in ARM_AXES]:
            name, party = _party_of(setting)
            words += ["--arm", f"{PARTY_LETTERS[party]}:{name}={options.pop(setting)}"]
        return [
            command_line(
                "link", options | ({"loss_profile": "FILE"} if self.profile else {}), *words
            )
        ]

    def asymptotes(self) -> Mapping[str, xr.DataArray]:
        if "pulses" not in self.settings:
            return {}
        same = {n: each for n, each in self.settings.items() if n not in ("pulses", "epsilon")}
        limit = as_dataset(Link(self.spec["grid"], **same), lazy=True)
        return {name: limit[name] for name in ("key_per_pulse", "key_per_second") if name in limit}

    def _numbers(self) -> dict[str, Any]:
        """What the source is given, for each parameter that is no axis."""
        numbers = {name: LINK_AXES[name].typical for name in self.source.parameters}
        numbers.pop(self.source.tuned, None)
        numbers |= {name: each for name, each in self.settings.items() if name in _EVERY_AXIS}
        lengths = self.settings.get("extra_distance", [0.0])
        if len(set(lengths)) > 1:
            numbers |= {of_party("extra_distance", party): km for party, km in enumerate(lengths)}
        if any(lengths) or not self.equal_arms:
            numbers["extra_distance"] = lengths[0]
        return numbers

    def _pieces(self, axes: Sequence[np.ndarray]) -> Iterator[tuple[tuple[Any, ...], Links, float]]:
        """The places in a block of links that share their parties and f, the links, and that f."""
        named, shape = dict(zip(self.axes, axes, strict=True)), tuple(map(len, axes))
        alike = sum(name in named for name in ("parties", "f"))  # which are the first axes
        slices = len(self.profile.shares) if self.profile else 1
        numbers = self._numbers()
        for outer in np.ndindex(*shape[:alike]):
            held = numbers | {n: named[n][at] for n, at in zip(named, outer, strict=False)}
            parties, f = int(held.pop("parties")), float(held.pop("f"))
            rows = rows_for(self.source, parties, equal_arms=self.equal_arms)
            at_once = max(max(_VALUES_AT_ONCE // rows, 64) // slices, 1)
            for start in range(0, count := math.prod(shape[alike:]), at_once):
                inner = np.unravel_index(
                    np.arange(start, min(start + at_once, count)), shape[alike:]
                )
                values = {n: named[n][at] for n, at in zip(list(named)[alike:], inner, strict=True)}
                values |= {n: np.full(len(inner[0]), held[n]) for n in held if n not in values}
                links = Links(
                    self.source, parties, values, self.equal_arms, self.tuned, self.profile
                )
                yield (*outer, *inner), links, f

    def blocks_in_memory(self, threads: int) -> Blocks:
        usual = super().blocks_in_memory(threads)
        searched = self.question.size or self.tuned or self.question.sequences.best
        if searched or self.profile or not self.equal_arms:
            return usual
        return self.blocks(min(max(self.points // _LEAST_PLAIN_LINKS, 1), len(usual)))

    def fill(self, axes: Sequence[np.ndarray], out: Arrays) -> None:
        for place, links, f in self._pieces(axes):
            for row, candidates in enumerate(self._candidates_by_row(f)):
                found = links.best_key(candidates)
                for name, array in out.items():
                    (array[row] if self.lead(name) else array)[place] = found[name]

    def _candidates_by_row(self, f: float) -> list[list[Protocol]]:
        """For each result at a point, the sequences that it is the best of."""
        protocols = self.question.at(f=f).protocols
        return [protocols] if self.question.sequences.best else [[each] for each in protocols]

    def reach(self, command: str) -> xr.Dataset:
        """Of a link with a single distance, which is ignored."""
        if self.points > MAX_REACHES:
            raise InputError(f"that is {self.points:,} reaches, and the limit is {MAX_REACHES:,}")
        shape = (self.question.sequences.results_per_point, *self.shape)
        variables = {"reach": REACH}
        if "best_steps" in self.variables:
            variables["best_steps"] = self.variables["best_steps"]
        out: Arrays = {name: np.empty(shape, each.dtype) for name, each in variables.items()}
        for place, links, f in self._pieces(list(self.axes.values())):
            for row, candidates in enumerate(self._candidates_by_row(f)):
                found = links.reach(candidates)
                for name, array in out.items():
                    array[row][place] = found[name]
        dims = ("steps", *self.varied)
        data = {
            n: xr.Variable(dims, out[n][..., 0], each.attributes()) for n, each in variables.items()
        }
        if not self.question.sequences.listed:
            data = {name: values[0] for name, values in data.items()}
        coords = {name: each for name, each in self.coordinates().items() if name != "distance"}
        spec = {name: each for name, each in self.spec.items() if name != "grid"}
        return xr.Dataset(data, coords, provenance(spec | {"kind": "reach"}, command))
