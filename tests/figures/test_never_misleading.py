"""A printed figure names what it shows, and keeps its colours for what they mean."""

import itertools

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import gridscan as gs
from gridscan.figures.colours import MISSING, NEUTRAL, colour_of_steps
from tests.samples import sequences_up_to

PLANE = gs.Grid(s1="0:0.3:31", sz="0:0.3:31")


def drawn(dataset, **options):
    return gs.plot(dataset, Figure().subplots(), **options)


def legend_of(ax):
    handles, texts = ax.get_legend().legend_handles, ax.get_legend().get_texts()
    colours = (getattr(each, "get_facecolor", None) or each.get_color for each in handles)
    return {text.get_text(): get() for text, get in zip(texts, colours, strict=True)}


def test_a_sequence_has_one_colour_in_every_kind_of_figure():
    scan = gs.scan(PLANE, "B3,B,B2", variables="net_rate,best_steps,min_b_steps")
    found = {
        to_hex(legend_of(drawn(scan, variable="best_steps"))["B2"]),
        to_hex(legend_of(drawn(scan.sel(sz=slice(0.2, 1)), variable="best_steps"))["B2"]),
        to_hex(legend_of(drawn(scan, variable="min_b_steps"))["2"]),
        to_hex(legend_of(drawn(scan, variable="net_rate", at={"sz": 0.1}))["B2"]),
        to_hex(legend_of(drawn(gs.link("0:9:3", "B2,none")))["B2"]),
        to_hex(legend_of(drawn(gs.link("0:9:3", "none,B2", f="1,1.1")))["B2, $f$ = 1.1"]),
        to_hex(legend_of(drawn(gs.census(gs.Grid.cube(5), "B2")))["with a key, steps: B2"]),
    }
    assert len(found) == 1


def test_no_sequence_has_the_colour_of_another_or_nearly_that_of_a_mark():
    names = gs.evaluate(0, 0, 0, 0, list(sequences_up_to(6))).steps.values.tolist()
    names += ["relay", "reuse", *(f"AD{length}" for length in range(3, 13))]
    colours = [colour_of_steps(name) for name in names]
    assert len(set(colours)) == len(names) > 130
    for colour, mark in itertools.product(colours, (MISSING, NEUTRAL, "white")):
        assert np.linalg.norm(np.subtract(to_rgb(colour), to_rgb(mark))) > 0.23, (colour, mark)


def test_the_best_steps_are_drawn_by_their_net_rate_which_falls_with_the_noise():
    sweep = gs.Sweep("depolarising", strength="0:0.2:41")
    for space in (gs.Grid(s1="0:0.2:41", sz=0.1), sweep):
        ax = drawn(gs.scan(space, "best"))
        assert "original Z round" in ax.get_ylabel()
        assert (np.diff(ax.lines[0].get_ydata()) <= 0).all()


def test_no_key_is_not_a_threshold_of_zero():
    sweep = gs.Sweep(lambda x, y, z: (x, y + z, y + z, y + z), x="0:0.5:9", y="0:0.2:5", z="0,0.1")
    surface = gs.surface(sweep, "none", f=1.5, along="x", lazy=False)
    keyless = (surface.y + surface.z > 0.18).values  # 1.5 h(0.174) is 1
    ax = drawn(surface, axes="z,y")
    mesh = ax.collections[0]
    is_grey = np.isclose(mesh.to_rgba(mesh.get_array())[..., :3], to_rgb(NEUTRAL)).all(axis=-1)
    np.testing.assert_array_equal(is_grey, keyless)
    assert "no key at the start of the axis" in legend_of(ax)
    curve = drawn(surface, at={"z": 0}).lines[0].get_ydata()
    np.testing.assert_array_equal(np.isnan(curve), keyless[:, 0])


@pytest.mark.parametrize(
    ("s4", "scale", "reason"), [(0.1, "log", "no key"), (0.4, "linear", "unphysical")]
)
def test_curves_with_nothing_to_draw_say_why(s4, scale, reason):
    ax = drawn(gs.scan(gs.Grid("0.4:0.5:3", 0.1, 0.1, s4), "none,B"), scale=scale)
    assert [each.get_text() for each in ax.texts] == [reason] and f"B ({reason})" in legend_of(ax)


def test_axes_say_what_they_are():
    assert "to the analyser" in drawn(gs.link("0:9:3", source="mdi")).get_xlabel()
    assert "from the source" in drawn(gs.link("0:9:3")).get_xlabel()
    ax = drawn(gs.scan(gs.Grid(s1="0:0.1:5", sz=0.1), parties="2..4"), axes="parties,s1")
    assert not (ax.get_xticks() % 1).any()


def test_only_asymptotic_results_are_called_so():
    assert "asymptotic" not in gs.scan(PLANE, rounds=1e8).comment
    assert "asymptotic" not in gs.link(0, pulses=1e9).comment
    both = gs.scan(PLANE, rounds=1e8, variables="key_length,rate").comment
    assert "asymptotic" in both and "forecasts" in both
