"""A reader's first minute: real JupyterLab on loopback, and the book, in the system's Chromium."""

import base64
import io
import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import nbformat
import pandas as pd
import psutil
import pytest
from PIL import Image

import rcp_lib as rcp
from rcp_lib.widgets import Panel
from rcp_lib.workbench import Workbench

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
CHAPTER = ROOT / "notebooks" / "02_admm_step_by_step.ipynb"
KERNEL = {"name": "python3", "display_name": "Python 3"}
PATIENCE = 180  # seconds for any one thing to happen; only a failure waits that long
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},  # keep every cell in the page
}
# Asked of the application, since menus and shortcuts race with its start-up.
KERNEL_IS_READY = """() => {
    const kernel = window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel;
    return kernel?.connectionStatus === "connected" && kernel.status === "idle";
}"""

ERROR = "[data-mime-type='application/vnd.jupyter.error'], .ansi-red-fg"
# Asked of the model, since a collapsed cell shows no prompt.
HAS_RUN = f"""count => document.querySelector("{ERROR}") ||
    [...jupyterapp.shell.currentWidget.model.cells].some(cell => cell.executionCount === count)"""


def find_browser():
    if chosen := os.environ.get("RCP_CHROMIUM"):
        assert shutil.which(chosen), f"RCP_CHROMIUM is {chosen!r}, which is not a program."
        return shutil.which(chosen)
    return next(filter(None, map(shutil.which, BROWSERS)), None)


@contextmanager
def jupyterlab(folder, home):
    """Serve `folder`, with all of Jupyter's own files under `home`. Yield (address, token)."""
    for name, values in SETTINGS.items():
        file = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    token = secrets.token_hex()
    environment = os.environ | {
        "JUPYTER_TOKEN": token,
        "JUPYTER_CONFIG_DIR": str(home / "config"),
        "JUPYTER_DATA_DIR": str(home / "data"),
        "JUPYTER_RUNTIME_DIR": str(home / "runtime"),
        "JUPYTERLAB_SETTINGS_DIR": str(home / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(home / "workspaces"),
        "IPYTHONDIR": str(home / "ipython"),
    }
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"),
        *("--ip=127.0.0.1", "--port=0", f"--ServerApp.root_dir={folder}"),
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.news_url=None",
    ]
    with (home / "log").open("w") as log:
        server = psutil.Popen(command, env=environment, stdout=log, stderr=subprocess.STDOUT)
    try:
        yield f"http://127.0.0.1:{wait_for_port(server, home / 'log')}", token
    finally:
        stop(server)


def wait_for_port(server, log):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        # The server first tries a port and lets it go, so wait for its word as well.
        if "is running at" in log.read_text(errors="replace"):
            for connection in server.net_connections("tcp"):
                if connection.status == psutil.CONN_LISTEN:
                    return connection.laddr.port
        time.sleep(0.2)
    pytest.fail(f"JupyterLab did not start:\n{log.read_text(errors='replace')}")


def stop(server):
    """End the server and its kernels, which are outside its process group."""
    family = [server]
    with suppress(psutil.NoSuchProcess):
        family += server.children(recursive=True)
        server.terminate()
    for process in psutil.wait_procs(family, timeout=20)[1]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    server.wait()


@contextmanager
def running_chapter(path, scratch, browser_path):
    """Yield a page in which a copy of the chapter, cleared of outputs, has been run."""
    from playwright.sync_api import sync_playwright

    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    folder = scratch / "checkout"
    shutil.copytree(ROOT / "docs", folder / "docs")
    shutil.copytree(ROOT / "notebooks" / "data", folder / "notebooks" / "data")
    nbformat.write(notebook, folder / "notebooks" / path.name)

    with jupyterlab(folder, scratch / "jupyter") as (address, token), sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=browser_path, args=OFFLINE)
        try:
            page = browser.new_page(viewport={"width": 1400, "height": 1000})
            page.set_default_timeout(1000 * PATIENCE)
            page.goto(f"{address}/lab/tree/notebooks/{path.name}?token={token}")
            page.wait_for_function(KERNEL_IS_READY, polling=200)
            page.evaluate("async () => { await jupyterapp.restored; }")
            page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells'); }")
            last = sum(cell.cell_type == "code" for cell in notebook.cells)
            page.wait_for_function(HAS_RUN, arg=last, polling=200)
            error = page.locator(ERROR)
            assert not error.count(), page.locator(".jp-OutputArea", has=error).first.inner_text()
            yield page
        finally:
            browser.close()


@pytest.fixture
def playwright():
    return pytest.importorskip("playwright.sync_api")


@pytest.fixture
def browser_path(playwright):
    return find_browser() or pytest.skip("No Chromium on PATH. Install it, or set RCP_CHROMIUM.")


def test_in_jupyterlab_sliders_redraw_solutions_unfold_and_the_manual_opens(
    tmp_path, playwright, browser_path
):
    with running_chapter(CHAPTER, tmp_path, browser_path) as page:
        page.locator(".jp-MarkdownOutput mjx-container").first.wait_for(state="attached")
        assert not page.locator("mjx-merror").count()

        plot = page.locator("img.widget-image").first
        plot.scroll_into_view_if_needed()
        page.wait_for_function("document.querySelector('img.widget-image').naturalWidth > 0")
        before, source = pixels(plot), plot.get_attribute("src")

        readout = page.locator(".widget-readout").first
        value = readout.inner_text()
        page.locator(".noUi-handle").first.press("ArrowRight")

        timeout = 1000 * PATIENCE
        playwright.expect(readout).not_to_have_text(value, timeout=timeout)
        playwright.expect(plot).not_to_have_attribute("src", source, timeout=timeout)
        assert pixels(plot) != before

        assert not page.get_by_text("with expect(").first.is_visible()
        solution = page.locator(".jp-MarkdownOutput details").first
        assert not solution.locator("pre").first.is_visible()
        solution.locator("summary").click()
        playwright.expect(solution.locator("pre").first).to_be_visible()

        page.locator(".jp-MarkdownOutput a[href*='course.md']").first.click()
        page.locator(".jp-MarkdownViewer h1", has_text="Taking the course").wait_for()


def test_the_workbench_leads_from_an_upload_through_all_five_steps(
    tmp_path, playwright, browser_path, monkeypatch
):
    # Three decimals after a comma could be thousands, so the user has to say.
    log = tmp_path / "log.csv"
    simulated = pd.read_csv(ROOT / "notebooks" / "data" / "heater_simulated.csv")
    simulated.to_csv(log, index=False, sep="\t", decimal=",", float_format="%.3f")
    cell = nbformat.v4.new_code_cell("from rcp_lib.workbench import Workbench\nWorkbench()")
    notebook = nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": KERNEL})
    nbformat.write(notebook, tmp_path / "bench.ipynb")
    expect, wait = playwright.expect, {"timeout": 1000 * PATIENCE}

    with running_chapter(tmp_path / "bench.ipynb", tmp_path, browser_path) as page:
        bench = page.locator(".rcp-bench")
        expect(bench).to_contain_text("Upload a file", **wait)
        expect(bench.get_by_label("Decimal mark")).to_be_hidden()
        (tmp_path / "big.csv").write_bytes(b"1,2\n" * 3_000_000)
        upload(page, tmp_path / "big.csv")
        expect(bench.locator(".rcp-problem")).to_contain_text("'big.csv' has 12.0 MB", **wait)
        page.wait_for_function(KERNEL_IS_READY, polling=200)  # the server dropped the connection
        upload(page, log)
        expect(bench.locator(".rcp-problem")).to_contain_text("“Decimal mark”", **wait)
        expect(bench.locator(".widget-upload")).to_contain_text("(1)")
        bench.get_by_label("Decimal mark").select_option("comma: 1,5")
        expect(bench).to_contain_text("600 samples, one every 3 s", **wait)

        bench.get_by_label("To", exact=True).fill("1200.4")
        bench.get_by_label("To", exact=True).press("Enter")
        shade, handle = bench.locator(".rcp-shade span"), bench.locator(".rcp-range .noUi-handle")
        expect(shade).to_be_visible(**wait)
        expect(bench.get_by_label("To", exact=True)).to_have_value("1200.4")
        handle.first.press("ArrowRight")
        expect(bench.get_by_label("From", exact=True)).to_have_value("1", **wait)
        expect(shade).to_have_count(2, **wait)
        edge, grip = shade.last.bounding_box(), handle.last.bounding_box()
        assert grip["x"] < edge["x"] < grip["x"] + grip["width"]

        bench.get_by_role("button", name="Identify").click()
        expect(bench.locator(".widget-htmlmath mjx-container")).to_have_count(2, **wait)
        expect(bench.locator("img:visible")).to_have_count(3, **wait)
        assert not page.locator("mjx-merror").count()

        loop = bench.locator("img").last
        before = pixels(loop)
        bench.locator(".noUi-handle").last.press("ArrowRight")
        expect(bench.locator(".rcp-code")).to_contain_text("robustness=1.65", **wait)
        assert pixels(loop) != before
        settings = bench.locator("pre", has_text="PI for").inner_text()

        bench.get_by_role("button", name="Save").dblclick()
        expect(bench.locator(".rcp-code")).to_contain_text("model.save", **wait)
        bench.locator(".rcp-code pre").click()
        copied = page.evaluate("getSelection().toString()")
        expect(bench.locator(".rcp-problem")).to_have_count(0)

    monkeypatch.chdir(tmp_path)
    again = {}
    exec(copied, again)
    assert str(again["tuning"]) == settings
    assert again["model"].gain == pytest.approx(0.6, rel=0.02)
    assert str(rcp.load_model("checkout/notebooks/model.json")) == str(again["model"])


def upload(page, file):
    with page.expect_file_chooser() as chooser:
        page.locator(".widget-upload").click()
    chooser.value.set_files(file)


SMALL_PANEL = """
from matplotlib import pyplot as plt
from rcp_lib.widgets import Panel, slider

def draw(slope, height):
    if slope == 0:
        raise ValueError("A slope of 0 is <flat>, and costs $1 or $2.")
    figure, axis = plt.subplots(figsize=(3, 2))
    axis.plot([0, 1], [height, height + slope])
    return figure

panel = Panel(draw, slope=slider("slope β", 0, 2, 1, 0.5), height=slider("height", 0, 9, 4))
panel
"""
WIDE_PANEL = SMALL_PANEL.replace("(3, 2)", "(10, 3)")
WIDE_TEXT = f"""# Wide

$${" + ".join(f"x_{{{k}}}" for k in range(30))}$$

{"| Heading " * 12}|
{"|---" * 12}|
{"| 12.5 % " * 12}|
"""
PHONE = {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True}
LEAST_SCALE = 0.7  # of a plot: its labels of 14 px are then 10 px high


def build_book(folder, panel_tag):
    """Build two small chapters with the project's settings, and return the process."""

    def cell(source, tag, saved=None, kind="text/plain"):
        shown = [nbformat.v4.new_output("display_data", {kind: saved})] if saved else []
        return nbformat.v4.new_code_cell(source, metadata={"tags": [tag]}, outputs=shown)

    def write(name, *cells):
        metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
        notebook = nbformat.v4.new_notebook(cells=list(cells), metadata=metadata)
        nbformat.write(notebook, folder / "notebooks" / name)

    text, placeholder = nbformat.v4.new_markdown_cell, repr(Panel(lambda: None, run_button=True))
    (folder / "notebooks").mkdir()
    write(
        "01_small.ipynb",
        text("# Small\n\nThe slope is $\\beta$."),
        cell("hidden_check = 1", "check"),
        cell(SMALL_PANEL, panel_tag, placeholder),
        cell("Workbench()", "other", repr(Workbench())),
    )
    write(
        "18_wide.ipynb",
        text(WIDE_TEXT),
        cell("pass", "other", blank_png(1000, 300), "image/png"),
        cell("pass", "other", blank_png(300, 200), "image/png"),
        cell(WIDE_PANEL, "widget", placeholder),
    )
    write("19_my_own.ipynb", text("# Mine"), cell("1 / 0", "widget", placeholder))
    links = "[Small](notebooks/01_small.ipynb) and [wide](notebooks/18_wide.ipynb)"
    (folder / "README.md").write_text(f"# A book\n\n{links}\n")
    command = [sys.executable, "-m", "sphinx", "--conf-dir", ROOT / "docs", folder, folder / "site"]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)


def blank_png(width, height):
    """Return a picture as a notebook stores it."""
    file = io.BytesIO()
    Image.new("L", (width, height), 200).save(file, "png")
    return base64.b64encode(file.getvalue()).decode()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    done = build_book(folder, "widget")
    assert done.returncode == 0, done.stderr
    return folder / "site"


@pytest.fixture
def browser(playwright, browser_path):
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=browser_path, args=OFFLINE)
        yield browser
        browser.close()


def open_page(browser, file, **device):
    page = browser.new_page(offline=True, **device)
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(file.as_uri())
    return page


def test_the_book_holds_only_the_chapters_that_the_readme_lists(site):
    assert sorted(page.stem for page in site.glob("notebooks/*")) == ["01_small", "18_wide"]
    front = (site / "index.html").read_text("utf-8")
    assert "my_own" not in front
    assert front.index("01_small") < front.index("Part III") < front.index("18_wide")


def test_on_a_phone_plots_stay_legible_and_whatever_is_wide_scrolls(site, playwright, browser):
    page = open_page(browser, site / "notebooks" / "18_wide.html", **PHONE)
    page.locator("mjx-container").wait_for()
    screen = PHONE["viewport"]["width"]
    figure, narrow, frame = page.locator("article img:visible").all()
    for picture in (figure, frame):
        natural = picture.evaluate("image => image.naturalWidth")
        assert picture.bounding_box()["width"] >= LEAST_SCALE * natural > screen
    assert narrow.bounding_box()["width"] < screen

    last_term, last_cell = page.locator("mjx-msub").last, page.locator("article td").last
    for wide in (figure, frame, last_term, last_cell):
        assert right_edge(wide) > screen
        wide.evaluate(SWIPE_TO_THE_END)
        assert right_edge(wide) <= screen
    assert page.evaluate("document.documentElement.scrollWidth") == screen

    buttons = page.locator(".rcp-fit:visible")
    playwright.expect(buttons).to_have_count(2)  # the narrow figure needs none
    for picture, button in zip((figure, frame), buttons.all(), strict=True):
        button.tap()
        assert picture.bounding_box()["width"] < screen
        button.tap()
        assert picture.bounding_box()["width"] > screen

    page.set_viewport_size({"width": 800, "height": 390})  # the phone is turned
    playwright.expect(buttons).to_have_count(0)
    assert right_edge(figure) <= 800


SWIPE_TO_THE_END = """element => {
    for (let box = element; box.tagName !== "ARTICLE"; box = box.parentElement)
        if (getComputedStyle(box).overflowX === "auto") box.scrollLeft = box.scrollWidth;
}"""


def right_edge(element):
    box = element.bounding_box()
    return box["x"] + box["width"]


@pytest.mark.parametrize("device", [PHONE, {}], ids=["phone", "desktop"])
def test_the_search_icon_leaves_the_first_letter_free(site, browser, device):
    own_page = open_page(browser, site / "search.html", **device)
    with_dialog = open_page(browser, site / "index.html", **device)
    with_dialog.keyboard.press("Control+k")
    for form in (own_page.locator("main form"), with_dialog.locator("#pst-search-dialog form")):
        field = form.locator("input")
        field.fill("Hankel")
        padding = field.evaluate("field => parseFloat(getComputedStyle(field).paddingLeft)")
        assert right_edge(form.locator("i")) <= field.bounding_box()["x"] + padding


def test_a_widget_without_frames_fails_the_book(tmp_path):
    done = build_book(tmp_path, "other")
    assert done.returncode and "In 01_small.ipynb, give the tag widget" in done.stderr


def test_in_the_book_a_slider_works_by_keyboard_and_mouse_from_files_alone(
    site, playwright, browser_path
):
    from panel_pages import page_bytes

    expect = playwright.expect
    chapter = site / "notebooks" / "01_small.html"
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=browser_path, args=OFFLINE)
        page, requests = browser.new_page(offline=True), set()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: requests.add(request.url))
        page.goto(chapter.as_uri())
        page.locator("mjx-container").wait_for()
        text = page.locator("article").inner_text()
        assert "height = 4" in text and "opens the workbench" in text
        assert "Run this notebook" not in text and "hidden_check" not in text

        slider, value = page.get_by_role("slider", name="slope β"), page.locator(".rcp-value")
        picture, frames = page.locator(".rcp-panel img:visible"), page.locator(".rcp-frames")
        expect(value).to_have_text("1")
        first, place = picture.screenshot(), frames.bounding_box()

        slider.press("ArrowRight")
        expect(value).to_have_text("1.5")
        expect(slider).to_have_attribute("aria-valuetext", "1.5")
        second = picture.screenshot()

        track = slider.bounding_box()
        middle = track["y"] + track["height"] / 2
        page.mouse.move(track["x"] + 0.75 * track["width"], middle)
        page.mouse.down()
        page.mouse.move(track["x"] + track["width"], middle, steps=3)
        expect(value).to_have_text("2")  # before the button is let go
        page.mouse.up()
        assert len({first, second, picture.screenshot()}) == 3

        slider.press("Home")
        expect(picture).to_have_count(0)
        assert frames.inner_text() == "A slope of 0 is <flat>, and costs $1 or $2."
        assert frames.bounding_box()["height"] == place["height"]
        browser.close()

    assert all(address.startswith(f"{site.as_uri()}/") for address in requests), requests
    files = {Path(url2pathname(urlsplit(address).path)) for address in requests}
    assert sum(file.stat().st_size for file in files) <= page_bytes(chapter)


def pixels(image):
    return image.evaluate(
        """async image => {
            await image.decode();
            const canvas = document.createElement("canvas");
            [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL();
        }"""
    )
