import asyncio
import contextlib
import queue
import threading
import time
from pathlib import Path

import pytest

from servolab.cli.option_names import as_options
from servolab.studio import bench, feed
from servolab.studio.lab import Lab
from servolab.studio.server import Server

RIG = """
format = 1
[link]
driver = "serial"
port = "virtual"
[wiring]
bridge = "pwm-dir"
[limits]
speed = 250
"""


class Studio:
    """A served lab in ``folder``. Its runs are on a fake bench, and patient with a slow browser."""

    real_lease = feed.LEASE

    def __init__(self, server, folder, browser):
        self.server, self.folder, self.browser = server, folder, browser
        self.errors, self.requests = [], []

    def open_tab(self):
        page = self.browser.new_page()
        page.on("pageerror", self.errors.append)
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(self.server.address)
        self.until(page, "'watching' in state")
        return page

    def until(self, page, condition):
        """Wait for a script's condition, or a function's."""
        for _ in range(2000):
            if condition() if callable(condition) else page.evaluate(condition):
                return
            time.sleep(0.02)
        pytest.fail(f"never {condition}: {page and page.inner_text('body')}")


@pytest.fixture(scope="module")
def studio(browser, tmp_path_factory):
    home = tmp_path_factory.mktemp("studio")
    (home / "bench.toml").write_text(RIG, "utf-8")
    started, start_python = queue.SimpleQueue(), bench.start_python

    async def serve():
        with contextlib.closing(Server()) as server:
            server.lab, done = Lab(server, as_options, home / "lab", Path("bench.toml")), threading.Event()
            started.put((server, done))
            await asyncio.to_thread(done.wait)

    with pytest.MonkeyPatch.context() as patch, browser.new_context() as context:
        patch.chdir(home)
        patch.setattr(feed, "LEASE", 60.0)
        patch.setattr(
            bench, "start_python", lambda _, *args, **more: start_python("paced_servolab", *args, **more)
        )
        context.set_default_timeout(60_000)
        thread = threading.Thread(target=lambda: asyncio.run(serve()))
        thread.start()
        server, done = started.get(timeout=60)
        yield (studio := Studio(server, home / "lab", context))
        done.set()
        thread.join()
    assert studio.errors == []
    own = f"http://127.0.0.1:{server.port}/"
    assert [url for url in studio.requests if not url.removeprefix("blob:").startswith(own)] == []


@pytest.fixture
def page(studio):
    """The tab that the last test left open, or a new one."""
    page = studio.browser.pages[0] if studio.browser.pages else studio.open_tab()
    studio.until(page, "!state.watching && !state.running && !state.busy")
    page.evaluate("byId('alert').hidden = true")
    return page
