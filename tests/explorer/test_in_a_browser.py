"""The explorer as a user meets it. Most of these are skipped where there is no Chromium."""

import contextlib
import http.client
import re
import socket

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

import gridscan as gs
from tests import oracle
from tests.explorer.browsing import (
    answer,
    hover_at,
    place_of,
    serving,
    settle,
    slider,
    true_rate,
    type_into,
    visit,
)
from tests.processes import finish, start, start_gridscan, wait_until

MARKUP = (
    "<a href='//x' onclick='window.injected=1'>$$x$$</a><img src=x onerror='window.injected=1'>"
)
AS_JSON = {"Content-Type": "application/json"}
CUBE = gs.Grid.cube(21)

pytestmark = pytest.mark.slow


def test_the_command_serves_a_page_whose_answer_follows_its_controls(page, tmp_path):
    path = gs.write_scan(tmp_path / "scan.zarr", CUBE, "B,B2")
    meddling = {"BOKEH_RESOURCES": "cdn", "BOKEH_ALLOW_WS_ORIGIN": "*"}
    server = start_gridscan("explore", "--no-browser", path, env=meddling)
    try:
        visit(page, re.search(r"http://\S+", server.stdout.readline())[0])
        expect(page.get_by_role("heading", level=1)).to_have_text("scan.zarr")
        place = place_of(page, 0.1, 0.05)
        assert float(hover_at(page, place)[2]) == true_rate(0.05, 0.1, 0.15, 0.15)
        page.mouse.click(*place)
        expect(slider(page, "s2")).to_have_attribute("aria-valuetext", "0.1")
        assert answer(page, "rate") == true_rate(0.05, 0.1, 0.15, 0.15)

        slider(page, "s3").press("ArrowRight")
        page.get_by_role("combobox", name="Sequence").select_option("B2")
        type_into(page, "s4", "10%")
        assert answer(page, "rate") == true_rate(0.05, 0.1, 0.175, 0.1, steps="B2")
        assert float(hover_at(page, place)[2]) == answer(page, "rate")
        expect(page.locator(".answer")).to_contain_text(
            "gridscan rate 0.05 0.1 0.175 0.1 --steps B2"
        )

        type_into(page, "s4", "0.7")
        expect(page.get_by_role("alert")).to_contain_text("s4=0.7 is outside the axis")
        expect(page.get_by_role("textbox", name="s4")).to_have_value("0.1")
        sockets = psutil.Process(server.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    finally:
        server.kill()
        assert "Traceback" not in finish(server).stderr


def test_a_click_is_for_the_point_that_the_hover_shows_and_only_within_the_data(page):
    with serving(gs.scan(gs.Grid(s1=0.05, sz="1e-4:0.1:4:log"))) as server:
        visit(page, server.address)
        # On the page 0.004 is nearer to 0.01, though as a number it is nearer to 0.001.
        place = place_of(page, 0.004, 0.5)
        assert hover_at(page, place)[0] == "0.01"
        page.mouse.click(*place)
        expect(slider(page, "sz")).to_have_attribute("aria-valuetext", "0.01")
        assert answer(page, "rate") == true_rate(0.05, 0.01, 0.01, 0.01)

        visit(page, f"{server.address}&at.sz=0.001&zoom.x=1e-5,10")
        page.mouse.click(*place_of(page, 2, 0.5))
        page.wait_for_timeout(500)
        assert answer(page, "rate") == true_rate(0.05, 0.001, 0.001, 0.001)


def test_the_address_holds_the_view_and_the_zoom_survives_a_slider(page):
    def ranges():
        return page.locator(".plot").evaluate(
            "plot => [...plot.layout.xaxis.range, ...plot.layout.yaxis.range]"
        )

    with serving(None) as server:
        visit(page, f"{server.address}&at.s1=0.1")
        page.mouse.move(*place_of(page, 0.1, 0.2))
        page.mouse.down()
        page.mouse.move(*place_of(page, 0.25, 0.05), steps=4)
        page.mouse.up()
        expect(page).to_have_url(re.compile("zoom.x=.*zoom.y="))
        zoomed = ranges()
        assert zoomed == pytest.approx([0.1, 0.25, 0.05, 0.2], abs=0.003)  # a few pixels

        slider(page, "s3").press("ArrowRight")
        type_into(page, "Efficiency", "1.2")
        page.get_by_role("checkbox", name="Logarithmic scale").check()
        for _ in range(2):
            assert answer(page, "rate") == true_rate(0.1, 0.15, 0.152, 0.15, f=1.2)
            assert ranges() == pytest.approx(zoomed)
            expect(page.get_by_role("list", name="Legend")).to_contain_text("no key")
            visit(page, page.url)
        page.get_by_role("button", name="Reset zoom").click()
        assert ranges() == [0, 0.5, 0, 0.5] and "zoom" not in page.url


def test_a_slow_connection_is_shown_and_ends_at_the_last_choice(page):
    held, scripts = [], []
    with serving(gs.scan(CUBE)) as server:
        page.route("**/plotly.js", lambda route: scripts.append(route))
        page.goto(f"{server.address}&at.s1=0.1", wait_until="commit")
        expect(page.get_by_text("Loading the explorer")).to_be_visible()
        while not scripts:
            page.wait_for_timeout(20)
        scripts[0].continue_()
        settle(page)

        def hold_views(route):
            is_a_view = route.request.post_data_json["action"] == "view"
            held.append(route) if is_a_view else route.continue_()

        page.route("**/ask", hold_views)
        for _ in range(3):
            slider(page, "s3").press("ArrowRight")
        expect(page.get_by_role("status")).to_have_text("Updating…")
        for part in (page.get_by_role("figure"), page.get_by_role("region", name="Answer")):
            expect(part).to_have_css("opacity", "0.35")

        (first,) = held
        first.continue_()
        while len(held) < 2:
            page.wait_for_timeout(20)
        expect(page.get_by_role("status")).to_have_text("Updating…")
        expect(slider(page, "s3")).to_have_attribute("aria-valuetext", "0.225")
        held[1].continue_()
        assert answer(page, "rate") == true_rate(0.1, 0.15, 0.225, 0.15) and len(held) == 2


@pytest.mark.parametrize("how", ["refused", "silent"])
def test_a_dropped_connection_is_shown_until_it_is_back(page, how, monkeypatch):
    monkeypatch.setenv("GRIDSCAN_TOKEN", "the same after a restart, & more")
    scan, unanswered = gs.scan(CUBE), []
    page.clock.install()
    with serving(scan) as server:
        visit(page, f"{server.address}&at.s1=0.1")
        if how == "silent":
            page.route("**/ask", lambda route: unanswered.append(route))
    while "does not answer" not in page.get_by_role("alert").text_content():
        page.clock.run_for(3000)
    expect(slider(page, "s3")).to_be_disabled()
    expect(page.get_by_role("figure")).to_have_css("opacity", "0.35")

    with serving(scan, server.server_port):
        page.unroute("**/ask")
        expect(slider(page, "s3")).to_be_enabled()
        slider(page, "s3").press("ArrowRight")
        assert answer(page, "rate") == true_rate(0.1, 0.15, 0.175, 0.15)
        expect(page.get_by_role("alert")).to_be_empty()


def test_a_store_fills_in_and_its_slice_can_be_downloaded(page, tmp_path):
    store = gs.write_scan(tmp_path / "job.zarr", CUBE, shard=(0, 3))
    with serving(store) as server:
        visit(page, server.address)
        expect(legend := page.get_by_role("list", name="Legend")).to_contain_text(
            "not yet computed"
        )
        gs.write_scan(store, CUBE)
        expect(legend).not_to_contain_text("not yet computed")
        for ending in ("CSV", "PNG", "PDF"):
            with page.expect_download() as download:
                page.get_by_role("button", name=f"Download {ending}").click()
            download.value.save_as(tmp_path / download.value.suggested_filename)
    table = pd.read_csv(tmp_path / "rate.csv").set_index(["s1", "s2"])
    assert table.rate[0.1, 0.2] == true_rate(0.1, 0.2, 0.15, 0.15)
    assert b"PNG" in (tmp_path / "rate.png").read_bytes()[:4]
    assert b"PDF" in (tmp_path / "rate.pdf").read_bytes()[:4]


def test_it_fits_a_narrow_window_turns_a_surface_and_keeps_text_as_text(page):
    surface = gs.surface(gs.Grid.cube(11), "B,B2", lazy=False)
    surface[f"x{MARKUP}"] = surface.s1_max.assign_attrs(long_name=MARKUP)
    with serving(surface.assign_coords(steps=[MARKUP, "B2"])) as server:
        visit(page, server.address)
        expect(page.locator("figcaption")).to_contain_text(MARKUP)
        page.get_by_role("combobox", name="Variable").select_option(f"x{MARKUP}")
        expect(page.locator(".plot")).to_contain_text(MARKUP)
        hover_at(page, place_of(page, 0.1, 0.1))
        expect(page.locator(".tip")).to_contain_text(MARKUP)
        assert not page.locator("a, img").count() and not page.evaluate("window.injected")

        picture, table = (page.locator(each).bounding_box() for each in (".plot", "table"))
        assert table["x"] > picture["x"] + picture["width"] and table["y"] < 300
        page.set_viewport_size({"width": 640, "height": 900})
        page.mouse.move(0, 0)
        page.wait_for_function("() => document.documentElement.scrollWidth <= 640")
        for line in page.get_by_role("group", name="View").aria_snapshot().splitlines():
            assert not re.match(r'\s*- (combobox|slider|textbox|checkbox)(?! ")', line), line

        page.get_by_role("combobox", name="Variable").select_option("s1_max")
        page.get_by_role("checkbox", name="three dimensions").check()
        expect(page.locator(".gl-container canvas").first).to_be_visible()


def test_a_click_on_a_turned_surface_picks_its_point_and_a_drag_does_not(page):
    with serving(gs.surface(gs.Grid(s2="0.1:0.2:11", s3="0.11:0.15:5", s4=0.15), "B2")) as server:
        visit(page, f"{server.address}&turned=yes")
        box = page.locator(".plot").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for place in ((x, y), (x - 70, y + 60), (x - 35, y - 60)):
            s2, s3, _ = hover_at(page, place)
            page.mouse.click(*place)
            expect(page.locator(".answer")).to_contain_text(f"At s2 = {s2}, s3 = {s3}")
        threshold = oracle.bisect(
            lambda s1: oracle.outcome((s1, float(s2), float(s3), 0.15), "B2")["rate"] > 0
        )
        assert answer(page, "s1_max") == pytest.approx(threshold, abs=2e-9)  # as it is printed

        def camera():
            eye = page.locator(".plot").evaluate("plot => plot._fullLayout.scene.camera.eye")
            return [eye[direction] for direction in "xyz"]

        before = camera()
        hover_at(page, (x, y))
        page.mouse.down()
        page.wait_for_timeout(200)
        page.mouse.move(x + 60, y, steps=6)
        page.mouse.up()
        page.wait_for_timeout(500)
        settle(page)
        turned = camera()
        assert turned != pytest.approx(before, abs=0.1)
        for _ in range(2):  # the address holds the angle
            expect(page.locator(".answer")).to_contain_text(f"At s2 = {s2}, s3 = {s3}")
            assert camera() == pytest.approx(turned, abs=2e-3)
            visit(page, page.url)
        page.get_by_role("button", name="Reset zoom").click()
        assert camera() == pytest.approx(before, abs=2e-3) and "camera" not in page.url


_AS_IN_A_NOTEBOOK = """
import gridscan as gs, panel as pn
pn.extension("plotly")
page = gs.explore(gs.scan(gs.Grid.cube(21)))
server = pn.serve(page, address="127.0.0.1", port=0, show=False, start=False, verbose=False)
server.start()
print(server.port, flush=True)
server.io_loop.start()
"""
_SHORTCUTS_OF_A_NOTEBOOK = "document.addEventListener('keydown', (event) => event.preventDefault())"


def test_panel_carries_the_page_as_it_does_in_a_notebook(page):
    server = start("-c", _AS_IN_A_NOTEBOOK)
    try:
        page.goto(f"http://localhost:{int(server.stdout.readline())}")
        expect(page.locator(".plot .heatmaplayer image")).to_be_visible()
        page.mouse.click(*place_of(page, 0.1, 0.05))
        expect(slider(page, "s2")).to_have_attribute("aria-valuetext", "0.1")
        slider(page, "s3").press("ArrowRight")
        assert answer(page, "rate") == true_rate(0.05, 0.1, 0.175, 0.15)

        page.evaluate(_SHORTCUTS_OF_A_NOTEBOOK)
        type_into(page, "s4", "0.1")
        assert answer(page, "rate") == true_rate(0.05, 0.1, 0.175, 0.1)
    finally:
        server.kill()
        assert "Traceback" not in finish(server).stderr


@pytest.mark.parametrize(
    ("method", "path", "headers", "body", "status"),
    [
        ("GET", "/", {}, None, 200),
        ("GET", "/", {"Host": "elsewhere.example"}, None, 403),
        ("GET", "/../serving.py", {}, None, 404),
        ("POST", "/ask", {"Content-Type": "text/plain"}, '{"action": "stamp"}', 403),
        ("POST", "/ask", AS_JSON, "{", 400),
        ("POST", "/ask", AS_JSON, '{"action": "view"}', 200),
        ("POST", "/ask", AS_JSON | {"Authorization": ""}, '{"action": "view"}', 403),
        ("POST", "/ask", AS_JSON | {"Authorization": "token é"}, '{"action": "csv"}', 403),
    ],
)
def test_the_server_answers_only_its_own_page(method, path, headers, body, status):
    with serving(gs.scan(CUBE)) as server:
        connection = http.client.HTTPConnection("127.0.0.1", server.server_port)
        connection.request(method, path, body, {"Authorization": f"token {server.token}"} | headers)
        response = connection.getresponse()
        assert response.status == status
        is_refusal = b"Error code" in response.read()  # which has nothing of the page or the data
        assert is_refusal == (status != 200)


def test_the_token_is_needed_once_and_stays_out_of_the_address(page, browser):
    with serving(gs.scan(CUBE)) as server:
        visit(page, f"{server.address}&at.s1=0.1")
        assert "at.s1=0.1" in page.url and "token" not in page.url
        visit(page, page.url)
        assert answer(page, "rate") == true_rate(0.1, 0.15, 0.15, 0.15)

        with contextlib.closing(browser.new_page()) as of_another_user:
            visit(of_another_user, page.url)
            expect(of_another_user.get_by_role("alert")).to_contain_text("with its token")
            assert not of_another_user.get_by_role("slider").count()


def test_the_browser_is_started_without_the_token(page, tmp_path):
    opener, told = tmp_path / "browser", tmp_path / "told"
    opener.write_text(f'#!/bin/sh\necho "$1" > {told}.new && mv {told}.new {told}\n')
    opener.chmod(0o755)
    server = start_gridscan("explore", env={"BROWSER": opener, "TMPDIR": tmp_path})
    try:
        token = re.search(r"token=(\w{48}) ", server.stdout.readline())[1]
        wait_until(told.exists)
        (folder,) = tmp_path.glob(".gridscan*")
        assert token not in told.read_text() and folder.stat().st_mode & 0o077 == 0
        page.goto(told.read_text().strip())
        expect(slider(page, "s3")).to_be_enabled()
    finally:
        server.terminate()
        finish(server)
    assert not folder.exists()


def test_a_port_in_use_is_refused(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use" in cli(f"explore --no-browser --port {port}", status=2).err


def test_a_design_is_a_scatter_plot_whose_dots_are_its_rows(page):
    table = {"x": [0.01, 0.05, 0.1], "y": [0.12, 0.02, 0.07], "z": [0.1, 0.03, 0.06]}
    design = gs.Sweep.from_table(lambda x, y, z: (x, y, y, z), table)
    with serving(gs.scan(design)) as server:
        visit(page, server.address)
        place = place_of(page, 0.1, 0.07)
        row, x, y, rate = hover_at(page, place)
        assert (row, x, y, float(rate)) == ("2", "0.1", "0.07", true_rate(0.1, 0.07, 0.07, 0.06))
        page.mouse.click(*place)
        expect(slider(page, "row")).to_have_attribute("aria-valuetext", "2")
        assert answer(page, "rate") == true_rate(0.1, 0.07, 0.07, 0.06)
        expect(page.locator(".answer")).to_contain_text("gs.Sweep(model, x=0.1, y=0.07, z=0.06)")
        page.get_by_role("combobox", name="Up").select_option("z")
        settle(page)
        page.wait_for_timeout(500)  # or the next click would be a double one
        page.mouse.click(*place_of(page, 0.01, 0.1))
        expect(slider(page, "row")).to_have_attribute("aria-valuetext", "0")
        page.get_by_role("combobox", name="Up").select_option("")
        settle(page)
        assert hover_at(page, place_of(page, 0.05, gs.key_rate(0.05, 0.02, 0.02, 0.03)))[0] == "1"
