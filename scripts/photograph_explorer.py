"""Save the manual's picture of the explorer: photograph_explorer.py DATASET PICTURE."""

import shutil
import sys
import threading
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from gridscan.explorer.replies import Explorer
from gridscan.explorer.serving import Server


def main(dataset: Path, picture: Path) -> None:
    with Server(Explorer(dataset), 0) as server, sync_playwright() as playwright:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(f"{server.address}&at.s1=0.05&at.s2=0.15&at.s3=0.2&at.s4=0.25")
        expect(page.locator(".explorer")).to_have_attribute("aria-busy", "false", timeout=120_000)
        page.screenshot(path=picture, animations="disabled")
        server.shutdown()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
