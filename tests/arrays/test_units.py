"""A quantity with units is converted or refused, and is never read as its bare number."""

import numpy as np
import pint
import pytest
import xarray as xr

import gridscan as gs

ureg = pint.UnitRegistry()
RUN = {"x_tests": 10**4, "x_errors": 30, "key_rounds": 10**5, "leak": 10**4, "steps": "none"}
OF_RATIOS = {
    "key_rate": lambda p: gs.key_rate(p, 0.01, 0.01, 0.01),
    "conference_rate": lambda p: gs.conference_rate(p, [0.9, 0.1]),
    "finite_key": lambda p: gs.finite_key(p, 0.01, 0.01, 0.01, 1e8).key_length,
    "Grid": lambda p: gs.scan(gs.Grid(s1=p, sz=0.01)).rate,
    "from_rates": lambda p: gs.Noise.from_rates(p, 0.01, 0.01, 0.01).s1,
    "channels": lambda p: gs.Noise.from_channels([None, gs.channels.dephasing(p)]).s1,
    "link": lambda p: gs.link(0, misalignment=p).s1,
    "arms": lambda p: gs.link(0, arms={"B": {"misalignment": p}}).s1,
    "Sweep": lambda p: gs.scan(gs.Sweep("dephasing", strength=p)).s1,
    "key_from_run": lambda p: gs.key_from_run(**RUN, pair_errors=p),
    "read_measurements": lambda p: gs.read_measurements({"s1": p, "sz": [0.01, 0.01]}).s1,
}


@pytest.mark.parametrize("route", OF_RATIOS)
def test_a_ratio(route):
    compute = OF_RATIOS[route]
    expected = np.asarray(compute([0.003, 0.02]))
    for percent in ([0.3, 2] * ureg.percent, [0.3 * ureg.percent, 0.02]):
        assert np.asarray(compute(percent)) == pytest.approx(expected, rel=1e-12)
    for unclear in ([0.003, 0.02] * ureg.km, xr.DataArray([0.3, 0.2], attrs={"units": "%"})):
        with pytest.raises(gs.InputError, match="must be a plain number"):
            compute(unclear)


def test_the_hardware_of_a_link():
    found = gs.link(
        [0, 5000] * ureg.m,
        pulse_rate=80 * ureg.MHz,
        extra_loss=ureg.Quantity(3, "dB"),
        extra_distance=[0 * ureg.m, 0.5 * ureg.km],
    )
    expected = gs.link([0, 5], pulse_rate=8e7, extra_loss=3, extra_distance=[0, 0.5])
    xr.testing.assert_identical(found, expected)
    assert gs.Sweep("ghz", distance=[500, 1000] * ureg.m).axes["distance"].tolist() == [0.5, 1]
    with pytest.raises(gs.InputError, match=r"dark_count must be a plain number.*hertz"):
        gs.link(0, dark_count=0.5 * ureg.Hz)
    with pytest.raises(gs.InputError, match="a model gets plain numbers"):
        gs.Sweep(lambda length: 0, length=[1, 2] * ureg.km)


def test_an_attribute_is_checked_but_never_converted():
    metres = xr.DataArray([0.0, 5000.0], attrs={"units": "m"})
    for make in (gs.link, lambda distance: gs.Sweep("ghz", distance=distance)):
        with pytest.raises(gs.InputError, match="units='m', but must be in km"):
            make(metres)
    first = gs.link([0, 10], attenuation=[0.2, 0.3], extra_loss=[1, 2])
    again = gs.link(first.distance, attenuation=first.attenuation, extra_loss=first.extra_loss)
    xr.testing.assert_identical(again, first)
    # Arithmetic leaves the units of a distance on an error rate that was worked out from it.
    assert gs.key_rate((first.distance / 1000).assign_attrs(units="km"), 0, 0, 0)[0] == 1
