import os
import shutil
import signal

import pytest
from hypothesis import settings

import epbench as eb
from epbench.cli import main
from tests.studies import jobs_in_this_process

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def comparison():
    return eb.compare(eb.datasets.model("lbw"), iterations=15_000, draws=20_000, seed=1, runs=3)


@pytest.fixture(scope="session")
def report_folder(comparison, tmp_path_factory):
    return comparison.save(tmp_path_factory.mktemp("report")).parent


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder; gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def open_page():
    """Open a file in headless Chromium. Any console message, script error or request fails the test."""
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        reason = "no Chromium on PATH (or in $CHROMIUM), so the browser tests cannot run"
        pytest.fail(reason) if os.environ.get("EPBENCH_NEEDS_BROWSER") else pytest.skip(reason)
    complaints = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-quic"])

        def open_(path, width=1280):
            page = browser.new_page(viewport={"width": width, "height": 800})
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(str(error)))
            page.on(
                "request", lambda r: r.url.startswith(("data:", path.as_uri())) or complaints.append(r.url)
            )
            page.goto(path.as_uri())
            return page

        yield open_
        browser.close()
    assert complaints == []


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A test run that was started in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def no_workers():
    """Run a study's jobs in this process, which saves starting others. Gives the names of those that ran."""
    with jobs_in_this_process() as ran:
        yield ran
