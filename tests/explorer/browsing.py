"""What a visitor does in a browser."""

import contextlib
import re
import threading

import pytest
from playwright.sync_api import expect

from gridscan.explorer.replies import Explorer
from gridscan.explorer.serving import Server
from tests import oracle

_PLACE_IN_THE_WINDOW = """(plot, [x, y]) => {
    const { xaxis, yaxis } = plot._fullLayout, box = plot.getBoundingClientRect()
    return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)]
}"""


@contextlib.contextmanager
def serving(dataset, port=0):
    with Server(Explorer(dataset), port) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def settle(page):
    expect(page.locator(".explorer")).to_have_attribute("aria-busy", "false")


def visit(page, address):
    page.goto(address)
    settle(page)


def place_of(page, x, y):
    return page.locator(".plot").evaluate(_PLACE_IN_THE_WINDOW, [x, y])


def hover_at(page, place):
    page.mouse.move(0, 0)
    expect(page.locator(".tip")).to_be_hidden()
    page.mouse.move(*place, steps=2)
    expect(page.locator(".tip")).to_be_visible()
    page.wait_for_timeout(150)  # Plotly follows the pointer at intervals
    return page.locator(".tip b").all_inner_texts()


def answer(page, name):
    settle(page)
    header = page.get_by_role("rowheader").filter(has_text=re.compile(f"^{name}(?!_)"))
    return float(page.get_by_role("row").filter(has=header).get_by_role("cell").inner_text())


def true_rate(*rates, steps="B", f=1):
    return pytest.approx(float(oracle.outcome(rates, steps, f)["rate"]), rel=1e-8)


def slider(page, axis):
    return page.get_by_role("slider", name=re.compile(f"^{axis}"))


def type_into(page, name, text):
    field = page.get_by_role("textbox", name=re.compile(f"^{name}"))
    field.fill(text)
    field.press("Enter")
