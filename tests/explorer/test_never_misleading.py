"""In a browser, the page shows what its controls say, and names it rightly."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import gridscan as gs
from gridscan.links.sources import SOURCES
from gridscan.question.variables import CHOICES, FINITE_VARIABLES, NOISE_VARIABLES
from tests.explorer.browsing import (
    answer,
    place_of,
    serving,
    settle,
    slider,
    true_rate,
    type_into,
    visit,
)

pytestmark = pytest.mark.slow

PLANE = gs.Grid(s1="0:0.3:7", sz="0:0.3:7")
ASYMPTOTIC = [name for name in CHOICES if name not in FINITE_VARIABLES]
SHARED = [name for name in ASYMPTOTIC if not CHOICES[name].per_sequence]


def noisy(x, y):
    return gs.Noise.from_rates(x, y, y, y, coincidences=0.1)


SWEEP = gs.Sweep(noisy, x="0:0.3:7", y="0:0.3:7")
DATASETS = {
    "every variable": lambda: gs.scan(PLANE, "none,B11", variables=ASYMPTOTIC),
    "none of the steps": lambda: gs.scan(PLANE, "B0..B3", variables=SHARED),
    "the best steps": lambda: gs.scan(PLANE, "best"),
    "finite": lambda: gs.scan(PLANE, "none,B", variables=[*FINITE_VARIABLES, "rate"], rounds=1e8),
    "a surface": lambda: gs.surface(gs.Grid.cube(5), "none,B11"),
    "a sweep": lambda: gs.scan(SWEEP, "none,B", variables=list(NOISE_VARIABLES)),
    "a sweep's surface": lambda: gs.surface(SWEEP, "best", along="x"),
    "a design": lambda: gs.scan(gs.Sweep.from_table(noisy, {"x": [0, 0.3], "y": [0.1, 0]}), "B,B2"),
} | {name: lambda name=name: gs.link("0:90:4", "none,B", source=name) for name in SOURCES}
_BROKEN_NAMES = """names => names.filter(name => {
    const range = document.createRange()
    range.selectNodeContents(name)
    return range.getClientRects().length > 1
}).map(name => name.textContent)"""


def choose(page, menu, value):
    page.get_by_role("combobox", name=menu).select_option(value)
    settle(page)


def legend(page):
    """The colour of each entry."""
    settle(page)
    colours = "all => all.map(li => [li.textContent, li.firstChild.style.cssText])"
    return dict(page.locator(".legend li").evaluate_all(colours))


@pytest.mark.parametrize("kind", DATASETS)
def test_every_variable_is_drawn_and_rightly_captioned(page, kind):
    dataset = DATASETS[kind]().compute()
    with serving(dataset) as server:
        visit(page, server.address)
        for up in ("", None) if page.get_by_role("combobox", name="Up").count() else (None,):
            for name in dataset:
                choose(page, "Variable", name)
                expect(page.get_by_role("alert")).to_be_empty()
                expect(page.get_by_role("img", name=re.compile(f"^{name} "))).to_be_visible()
                caption = page.locator("figcaption").inner_text()
                if "steps" not in dataset[name].dims:
                    assert not re.search("steps (none|B)", caption), name
                is_a_forecast = name in FINITE_VARIABLES and kind == "finite"
                assert ("forecasts" in caption) == is_a_forecast != ("asymptotic" in caption)
            assert not page.locator("td small, th span").evaluate_all(_BROKEN_NAMES)
            assert "undefined" not in page.locator(".answer").inner_text()
            if up is not None:
                choose(page, "Up", up)


def test_a_typed_value_is_applied_before_a_click_does_anything(page, tmp_path):
    with serving(None) as server:
        visit(page, f"{server.address}&at.s1=0.1&at.s2=0.15")
        page.get_by_role("textbox", name="Efficiency").fill("1.5")
        page.mouse.click(*place_of(page, 0.15, 0.1))
        expect(page).to_have_url(re.compile("f=1.5"))
        assert answer(page, "rate") == true_rate(0.1, 0.15, 0.15, 0.15, f=1.5)

        page.get_by_role("textbox", name="s4").fill("0.1")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        table = pd.read_csv(download.value.path())
        assert set(table.s4) == {0.1} and set(table.f) == {1.5}


def test_live_curves_follow_their_settings(page):
    with serving(None) as server:
        visit(page, f"{server.address}&up=&steps=B,B2&f=0.5&correction=joint&at.s3=0.1&at.s4=0.06")
        expect(page.get_by_role("alert")).to_contain_text("efficiency")
        assert {"B", "B2"} < legend(page).keys() and "correction=joint" in page.url

        colours = legend(page)
        type_into(page, "Steps", "none,B,B2")
        assert "none" in legend(page) and colours.items() < legend(page).items()
        type_into(page, "Steps", "B,B")
        expect(page.get_by_role("alert")).to_contain_text("Not applied: the steps B are listed")
        assert "none" in legend(page) and page.locator(".plot").is_visible()

        type_into(page, "s2", "0.08")
        settle(page)
        page.get_by_role("checkbox", name="Equal").check()
        expect(slider(page, "sz")).to_have_attribute("aria-valuetext", "0.1")
        page.get_by_role("checkbox", name="Equal").uncheck()
        expect(slider(page, "s4")).to_have_attribute("aria-valuetext", "0.1")
        type_into(page, "Steps", "best")
        expect(page.get_by_role("combobox", name="Variable")).to_have_value("net_rate")


@pytest.mark.parametrize("given", [lambda store: store, gs.open_dataset])
def test_a_chunk_that_is_deleted_meanwhile_is_marked(page, tmp_path, given):
    store = gs.write_scan(tmp_path / "scan.zarr", gs.Grid.cube(21))
    with serving(given(store)) as server:
        visit(page, server.address)
        for chunk in sorted(store.glob("rate/c.*"))[::2]:
            chunk.unlink()
        slider(page, "s4").press("ArrowRight")
        expect(page.get_by_role("list", name="Legend")).to_contain_text("damaged")
        expect(page.get_by_role("alert")).to_be_empty()
        gs.write_scan(store, gs.Grid.cube(21))
        expect(page.get_by_role("list", name="Legend")).not_to_contain_text("damaged")


def test_a_sequence_keeps_its_colour_and_held_rates_are_stated(page):
    grid = gs.Grid(s1="0:0.3:31", s2="0.1:0.2:11", s3=0.12, s4=0.125)
    with serving(gs.scan(grid, "B2,none,B", variables="net_rate,best_steps")) as server:
        visit(page, server.address)
        on_the_map = legend(page)
        for part in (page.locator("figcaption"), page.locator(".answer h2").first):
            expect(part).to_contain_text("s3 = 0.12, s4 = 0.125")
        expect(page.locator("tbody").first).to_contain_text("whatever the steps")

        visit(page, f"{server.address}&variable=net_rate&across=s1&up=")
        for _ in range(2):
            assert all(legend(page)[name] == on_the_map[name] for name in ("none", "B"))
            page.get_by_role("checkbox", name="B2").uncheck()


def test_curves_with_nothing_to_draw_say_why_and_parties_have_whole_ticks(page):
    with serving(gs.scan(gs.Grid(s1=0.4, sz=0.2), parties="2..4")) as server:
        visit(page, f"{server.address}&scale=log")
        expect(page.locator(".annotation")).to_have_text("no key")
        assert "".join(page.locator(".xtick").all_text_contents()) == "234"


def test_a_double_click_only_resets_the_zoom(page):
    with serving(gs.scan(PLANE)) as server:
        visit(page, f"{server.address}&at.s1=0.1&zoom.x=0,0.2")
        page.mouse.dblclick(*place_of(page, 0.05, 0.25), delay=20)
        expect(page).not_to_have_url(re.compile("zoom"))
        page.wait_for_timeout(700)
        assert answer(page, "rate") == true_rate(0.1, 0.15, 0.15, 0.15)

        visit(page, f"{server.address}&at.s1=0.1&zoom.x=0,0.2")
        page.mouse.click(*place_of(page, 0.05, 0.25))
        expect(slider(page, "s1")).to_have_attribute("aria-valuetext", "0.25")
