"""`gridscan explore` as a user meets it. These are skipped where there is no Chromium."""

import contextlib
import re
import shutil
import socket

import psutil
import pytest
import xarray as xr
from playwright.sync_api import expect, sync_playwright

import gridscan as gs
from tests.processes import finish, start_gridscan

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
MARKUP = "<img src=x onerror='window.injected=1'>"
_FIGURE_IS_DRAWN = """old => {
    const figures = [...Bokeh.index.all_views()].filter(view => view.model.type == "Figure")
    const id = figures.length && figures[0].has_finished() && figures[0].model.id
    return id != old && id
}"""

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def exploring(*arguments):
    """The page and its server. The page may ask nothing of any other address, and may not fail."""
    if not CHROMIUM:
        pytest.skip("there is no Chromium")
    server, faults = start_gridscan("explore", "--no-browser", *arguments), []
    try:
        address = re.search(r"http://\S+", server.stdout.readline())[0]
        with sync_playwright() as playwright:
            options = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
            page = playwright.chromium.launch(executable_path=CHROMIUM, args=options).new_page()
            page.set_default_timeout(120_000)
            expect.set_options(timeout=120_000)
            page.route(
                lambda url: url.startswith("http") and not url.startswith(address),
                lambda route: (faults.append(route.request.url), route.abort()),
            )
            page.on("pageerror", faults.append)
            page.goto(address)
            page.wait_for_selector(".bk-Figure")
            yield page, server
    finally:
        server.kill()
        errors = finish(server).stderr
    assert not faults and "Traceback" not in errors


@contextlib.contextmanager
def redrawn(page):
    old = page.wait_for_function(_FIGURE_IS_DRAWN, arg=None).json_value()
    yield
    page.wait_for_function(_FIGURE_IS_DRAWN, arg=old)


def test_a_slider_moves_the_slice_and_the_values_are_those_of_key_rate(tmp_path):
    path = gs.write_scan(tmp_path / "scan.zarr", gs.Grid.cube(21), "B,B2")
    with exploring(path) as (page, server):
        with redrawn(page):
            page.get_by_label("sequence").select_option("B2")
        with redrawn(page):
            page.locator(".noUi-handle:visible").first.press("ArrowRight")
        expect(page.get_by_text("s3 = 0.175")).to_be_visible()

        figure, place = page.locator(".bk-Figure"), {"x": 200, "y": 400}
        figure.click(position=place)
        answer = page.locator(".answer pre")
        expect(answer).to_contain_text("gridscan rate")
        *point, steps = re.search(
            r"rate (\S+) (\S+) (\S+) (\S+) --steps (\S+)", answer.inner_text()
        ).groups()
        assert (point[2:], steps) == (["0.175", "0.15"], "B2")
        expected = pytest.approx(gs.key_rate(*map(float, point), steps), rel=1e-8)
        assert float(re.search(r"^rate +(\S+)", answer.inner_text(), re.M)[1]) == expected

        page.mouse.move(0, 0)
        figure.hover(position=place)
        assert float(page.locator(".bk-tooltip-row-value").last.inner_text()) == expected

        sockets = psutil.Process(server.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_surface_turns_and_a_datasets_text_stays_text(tmp_path):
    surface = gs.surface(gs.Grid.cube(11), "B,B2", lazy=False)
    edited = surface.assign({f"x{MARKUP}": surface.s1_max}).assign_coords(steps=[MARKUP, "B2"])
    xr.Dataset.to_netcdf(edited, tmp_path / "edited.nc")
    with exploring(tmp_path / "edited.nc") as (page, _):
        expect(page.locator(".caption pre")).to_contain_text(MARKUP)
        with redrawn(page):
            page.get_by_label("variable").select_option(f"x{MARKUP}")
        page.locator(".bk-Figure").hover(position={"x": 210, "y": 340})
        expect(page.locator(".bk-tooltip-row-label").last).to_contain_text(MARKUP)
        with redrawn(page):
            page.get_by_label("variable").select_option("s1_max")
        page.get_by_role("checkbox").click()
        expect(page.locator(".gl-container canvas").first).to_be_visible()
        assert not page.evaluate("window.injected")


def test_with_no_path_the_settings_are_live():
    with exploring() as (page, _):
        with redrawn(page):
            page.get_by_label("correction").select_option("joint")
        expect(page.locator(".caption pre")).to_contain_text("joint decoding")


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = finish(start_gridscan("explore", "--no-browser", "--port", port))
    assert result.returncode == 2 and f"port {port} is in use" in result.stderr
