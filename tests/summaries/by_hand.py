"""A summary worked out with NumPy from a whole scan, one group at a time."""

import math

import numpy as np
import xarray as xr

import gridscan as gs


def check_summary(
    space, steps="B", *, of="net_rate", where=None, by=(), bins=None, top=None, bottom=None,
    variables=(), found=None, **options,
):  # fmt: skip
    """Of the summary that is `found`, or else of a new one. Returns how many points counted."""
    asked = {"of": of, "where": where, "by": list(by), "bins": bins, "top": top, "bottom": bottom}
    if found is None:
        found = gs.summarise(space, steps, variables=variables or None, **asked, **options)
    axes = [
        name for name, values in space.axes.items() if len(values) > 1 or type(space) is gs.Grid
    ]
    named = [n for n in (of, where, *by) if isinstance(n, str) and n not in axes]
    scan = gs.scan(space, steps, variables=[*named, *variables, "survival"], lazy=False, **options)
    values = scan[of] if isinstance(of, str) else of(scan)
    counts = scan.survival.notnull().any([d for d in scan.dims if d not in axes]) & values.notnull()
    if where:
        counts = counts & (scan[where] if isinstance(where, str) else where(scan))
    values, counts, *keys = xr.broadcast(values, counts, *(scan[name] for name in by))
    others = [dim for dim in found.points.dims if dim not in by]
    assert found.points.dims == (*others, *by)
    assert set(values.dims) - set(axes) <= set(others)

    for index in np.ndindex(found.points.shape):
        group = found.isel(dict(zip(found.points.dims, index, strict=True)))
        held = {dim: group[dim].item() for dim in others if dim in values.dims}
        own, chosen, *own_keys = (
            a.sel(held).transpose(*axes).values for a in (values, counts, *keys)
        )
        for name, key in zip(by, own_keys, strict=True):
            chosen = chosen & (key == group[name].item())
        _check_group(group, own[chosen].astype(float), bins)
        for end, count, sign in (("top", top, -1), ("bottom", bottom, 1)):
            if count:
                order = np.argsort(sign * own[chosen].astype(float), kind="stable")[:count]
                _assert_begins_with(group[end], own[chosen][order])
                for axis, positions in zip(axes, np.nonzero(chosen), strict=True):
                    _assert_begins_with(group[f"{end}_{axis}"], space.axes[axis][positions[order]])
    assert found.points.sum() == counts.sum() * found.points.size // _groups(found, counts, by)
    return int(found.points.sum())


def _groups(found, counts, by):
    """Those that divide the points between them, and do not each have all."""
    return math.prod(n for dim, n in found.points.sizes.items() if dim in by or dim in counts.dims)


def _check_group(group, values, edges):
    assert group.points == len(values)
    if edges is not None:
        assert group.histogram.values.tolist() == np.histogram(values, edges)[0].tolist()
    if not len(values):
        assert np.isnan([group.average, group.lowest, group.highest]).all()
        return
    assert (group.lowest, group.highest) == (values.min(), values.max())
    if np.isfinite(values).all():
        error = abs(group.average - math.fsum(values) / len(values))
        assert error <= 1e-14 * np.abs(values).mean()
    else:
        with np.errstate(invalid="ignore"):
            np.testing.assert_equal(group.average.item(), values.sum())


def _assert_begins_with(ranked, expected):
    assert ranked.values[: len(expected)].tolist() == expected.tolist()
    assert np.isnan(ranked.values[len(expected) :].astype(float)).all()
