"""The key that a source, fibres and detectors give.

A parameter that is `axis_like` may be one number, an array, or text such as "1e-9:1e-4:6:log". With
several values it becomes a dimension.
"""

from __future__ import annotations

from typing import Unpack

import xarray as xr

from gridscan.api.types import Arms, ColumnNames, FloatType, LinkOptions, Source, TableLike
from gridscan.evaluation.labels import codes_as_text
from gridscan.links.pass_files import link_with_its_pass
from gridscan.links.sources import INFINITELY_MANY_DECOYS
from gridscan.question.axes import AxisLike
from gridscan.question.options import Bound, Correction, options_among
from gridscan.question.steps import StepsLike
from gridscan.scans.in_memory import Chunks, as_dataset
from gridscan.scans.provenance import is_of_weak_pulses
from gridscan.storage.paths import PathLike
from gridscan.storage.starting_from import started_from


def link(
    distance: AxisLike,
    steps: StepsLike = "B",
    f: AxisLike = 1.0,
    *,
    parties: AxisLike | None = None,
    source: Source = "ghz",
    attenuation: AxisLike = 0.2,
    extra_loss: AxisLike = 0.0,
    detector_efficiency: AxisLike = 0.8,
    dark_count: AxisLike = 1e-7,
    misalignment: AxisLike = 0.01,
    source_noise: AxisLike = 0.0,
    brightness: AxisLike | None = None,
    emission: AxisLike | None = None,
    intensity: AxisLike | None = None,
    visibility: AxisLike | None = None,
    extra_distance: AxisLike | None = None,
    arms: Arms | None = None,
    loss_profile: TableLike | None = None,
    column: ColumnNames | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    pulses: AxisLike | None = None,
    epsilon: AxisLike | None = None,
    pulse_rate: AxisLike | None = None,
    bound: Bound = "paper",
    correction: Correction = "first",
    max_block: int | None = None,
    dtype: FloatType = "float64",
    start_from: PathLike | None = None,
    lazy: bool = False,
    chunks: Chunks = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Compute the key of parties who are each joined to a source by a fibre.

    Parameters
    ----------
    distance : axis_like
        Length of fibre from the source to each party, in km.
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B2" or the block "AD3". Several sequences add a first
        axis. "best" takes the most key among none, B to B6 and AD3 to AD12.
    f : axis_like, default 1.0
        Efficiency of error correction, from 1 to 10.
    parties : axis_like, optional
        Number of parties, from 2 to 12. By default it is 3, or 2 for "pairs" and "decoy"; or
        as many as `extra_distance`, `arms` or `loss_profile` need.
    source : {"ghz", "pairs", "decoy", "mdi"}, default "ghz"
        A GHZ state in a pulse; pairs of photons from down-conversion; weak pulses from A to B; or
        weak pulses from every party to an untrusted analyser. The rates of the last two are
        asymptotic, and assume infinitely many decoy intensities.
    attenuation : axis_like, default 0.2
        Loss of the fibre, in dB/km.
    extra_loss : axis_like, default 0.0
        Further loss in each arm, in dB.
    detector_efficiency : axis_like, default 0.8
        Chance that a detector registers a photon that reaches it.
    dark_count : axis_like, default 1e-7
        Chance of a dark count, for each detector and pulse.
    misalignment : axis_like, default 0.01
        Chance that a party's optics give the wrong bit.
    source_noise : axis_like, default 0.0
        Share of white noise in the state that the source sends.
    brightness : axis_like, optional
        Half the mean number of pairs in a pulse of the pair source. By default the best is found.
    emission : axis_like, optional
        Chance that a pulse of the GHZ source holds a state: 1 if not given.
    intensity : axis_like, optional
        Mean number of photons in a weak pulse. By default the best is found, for each party if the
        arms differ.
    visibility : axis_like, optional
        Visibility of the interference in the analyser of "mdi": 1 if not given.
    extra_distance : list of float, optional
        Further length of fibre for each party, in km.
    arms : dict, optional
        What differs for single parties, as in ``{"B": {"extra_loss": 4.8}}``. Each value replaces
        the common one, and may be an axis, whose name is then like `extra_loss_b`.
    loss_profile : path-like, pandas.DataFrame or dict, optional
        A pass, whose slices are pooled into one key. It is a table with the column `pulses`,
        `seconds` or `time`. Each arm's further loss stands in dB under its party's letter, or as a
        share under a title like `transmittance_B`.
    column : dict, optional
        The headers of the pass's columns, if they have others, as in
        ``{"transmittance_B": "eta", "ignore": ["clouds"]}``.
    sheet, encoding : str, optional
        The sheet that holds the pass, if it is in a workbook; or the encoding of its text file.
    pulses : axis_like, optional
        Number of pulses sent, at most 1e18. If given, the result is a finite-key forecast instead
        of an asymptotic rate.
    epsilon : axis_like, optional
        Security parameter of a finite key: 1e-10 if not given.
    pulse_rate : axis_like, optional
        Pulses a second, in Hz. If given, the result has `key_per_second`.
    bound : {"paper", "entropy", "best"}, default "paper"
        The bound on the key rate. The entropy bound never gives less than the paper's, but does not
        allow P-steps. "best" takes the highest gain that is proved for each sequence.
    correction : {"first", "best_reference", "joint"}, default "first"
        How errors are corrected: against the first party, as in the paper; against whichever party
        is cheapest; or by decoding all parties' errors together, which never costs more.
    max_block : int, optional
        The search for the best sequence tries the blocks from AD3 to this length, at most 64. By
        default it tries those up to AD12.
    dtype : {"float64", "float32"}, default "float64"
        Type of the real values. They are always computed in doubles. One that is too small for
        float32 keeps its sign, as +/-1.4e-45.
    start_from : str or path-like, optional
        A saved dataset of the same question, with other axes or sequences. The points that it
        shares with this one are copied, and only the rest are computed.
    lazy : bool, default False
        Whether to return Dask arrays. If false, the values are computed now.
    chunks : int or dict, optional
        Length of the Dask chunks along every axis, or along each axis by name.
    threads : int, optional
        Number of threads, unless `lazy`. By default, all the cores allotted to the process.

    Returns
    -------
    xarray.Dataset
        `key_per_pulse` in bits, the `coincidences` per pulse, and the error rates `s1` and
        `pair_error`. The manual's page on variables lists what the options add to these.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    See Also
    --------
    reach : The distance at which the key ends.

    Examples
    --------
    >>> print(f"{link(50).key_per_pulse.item():.3e}")
    1.627e-04
    """
    job = link_with_its_pass(
        distance,
        steps,
        f,
        parties=parties,
        source=source,
        attenuation=attenuation,
        extra_loss=extra_loss,
        detector_efficiency=detector_efficiency,
        dark_count=dark_count,
        misalignment=misalignment,
        source_noise=source_noise,
        brightness=brightness,
        emission=emission,
        intensity=intensity,
        visibility=visibility,
        extra_distance=extra_distance,
        arms=arms,
        loss_profile=loss_profile,
        column=column,
        sheet=sheet,
        encoding=encoding,
        pulses=pulses,
        epsilon=epsilon,
        pulse_rate=pulse_rate,
        dtype=dtype,
        **options_among(locals()),
    )
    dataset = as_dataset(started_from(start_from, job), lazy=lazy, chunks=chunks, threads=threads)
    if "best_steps" in dataset:
        dataset["best_steps"] = codes_as_text(dataset["best_steps"], job.question)
    return dataset.squeeze("distance") if dataset.sizes["distance"] == 1 else dataset


def reach(
    steps: StepsLike = "B", f: AxisLike = 1.0, **options: Unpack[LinkOptions]
) -> float | xr.DataArray:
    """Find the distance from the source at which the key of a link ends.

    Parameters
    ----------
    steps : str or list of str, default "B"
        The two-way steps, such as "none", "B2" or the block "AD3". Several sequences add a first
        axis. "best" takes the most key among none, B to B6 and AD3 to AD12.
    f : axis_like, default 1.0
        Efficiency of error correction, from 1 to 10.
    **options
        The hardware and the other settings of `link`, with the same names and defaults.

    Returns
    -------
    float or xarray.DataArray
        The distance in km. It is 0 if the key never starts, and infinite if it never ends. Several
        sequences or values give a DataArray.

    Raises
    ------
    InputError
        If an argument is invalid, or if two options do not go together.

    Examples
    --------
    >>> print(f"{reach(source='pairs'):.1f}")
    276.7
    """
    reaches = link_with_its_pass(0, steps, f, **options).reach("gridscan.reach")
    found = reaches.reach
    if is_of_weak_pulses(dict(options)):
        found.attrs["comment"] += f". {INFINITELY_MANY_DECOYS}"
    return found if found.ndim else found.item()
