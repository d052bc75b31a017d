"""Drive the built site in Chromium, served from a sub-path of localhost."""

import os
import re
import subprocess
import sys
import sysconfig
import threading
import venv
from collections import Counter
from functools import cache, partial
from html import unescape
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from conftest import build_wheel, unavailable
from PIL import Image
from playwright.sync_api import expect

from tools.contents import address, pages
from tools.search import definitions
from tools.site import SITE
from tools.sources import FOLDER

PREFIX = "/some/sub-path/"
PHONE, DESKTOP = {"width": 375, "height": 700}, {"width": 1400, "height": 900}
PROSE = """() => {
    const main = document.querySelector("main").cloneNode(true);
    main.querySelectorAll("pre, code, script, style, .katex, math").forEach(node => node.remove());
    return main.textContent;
}"""
# Scripts add some anchors, so a link within the page is looked up in the page as it stands.
LINKS_AWAY = """links => links
    .filter(a => a.pathname != location.pathname || !document.getElementById(a.hash.slice(1)))
    .map(a => a.href)"""
# KaTeX shows a command that it does not know in this colour.
BAD_MATHS = ".katex-error, .katex [style*='#cc0000'], .math:not(:has(.katex))"


class Handler(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        inside = path.removeprefix(PREFIX) if path.startswith(PREFIX) else "outside-the-site"
        return super().translate_path(f"/{inside}")

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def home():
    if not (SITE / "index.html").exists():
        unavailable("the site is not built: run `make docs`")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{PREFIX}"
        server.shutdown()


@pytest.fixture
def tab(browser, home):
    "A tab that can reach only the site, and keeps its complaints in `faults`."
    tab = browser.new_page(viewport=DESKTOP)
    tab.faults = faults = []

    def refuse(route):
        faults.append(f"request for {route.request.url}")
        route.abort()

    tab.route(lambda url: not url.startswith(home), refuse)
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("response", lambda reply: reply.status >= 400 and faults.append(f"no {reply.url}"))
    yield tab
    tab.close()


@cache
def anchors_in(file):
    return set(map(unescape, re.findall(r' id="([^"]*)"', file.read_text("utf-8"))))


def is_broken(link, home):
    if urlsplit(link).netloc != urlsplit(home).netloc:
        return False
    parts = urlsplit(link)
    file = SITE / unquote(parts.path.removeprefix(PREFIX))
    file = file / "index.html" if file.is_dir() else file
    unrendered = file.suffix in (".ipynb", ".md") and not file.is_relative_to(SITE / FOLDER)
    if not link.startswith(home) or unrendered or not file.is_file():
        return True
    return bool(parts.fragment) and unquote(parts.fragment) not in anchors_in(file)


def faults_in(tab, home):
    links = tab.eval_on_selector_all("a[href]", LINKS_AWAY)
    images = tab.eval_on_selector_all(
        "img",
        "images => images.filter(i => !i.naturalWidth || !i.alt).map(i => i.src.slice(0, 99))",
    )
    raw = re.findall(
        r"\\[a-zA-Z]{2,}|\$[^$\s][^$\n]*\$|@(?:eq|fig|tbl|sec)-\S+|\{#|:::", tab.evaluate(PROSE)
    )
    raw += tab.locator(BAD_MATHS).all_text_contents()
    # Quarto marks a citation that it cannot find as "key?".
    citations = [text for text in tab.locator(".citation").all_text_contents() if "?" in text]
    code = "\n".join(tab.locator("main pre").all_text_contents())
    tab.set_viewport_size(PHONE)
    overflow = tab.evaluate("document.documentElement.scrollWidth - innerWidth")
    return [
        *tab.faults,
        *(f"broken link {link}" for link in set(links) if is_broken(link, home)),
        *(f"broken or undescribed image {image}" for image in images),
        *(f"raw markup {text}" for text in raw + citations),
        *(f"directive {line}" for line in re.findall(r"(?m)^# ?\|.*", code)),
        *([f"scrolls sideways by {overflow} pixels"] if overflow > 0 else []),
    ]


@pytest.mark.parametrize("page", pages(), ids=str)
def test_a_page_displays_without_fault(page, tab, home):
    tab.goto(home + address(page).as_posix())
    tab.evaluate("document.fonts.ready")
    faults = faults_in(tab, home)
    assert not faults, "\n".join(faults)
    note = tab.locator(".page-note")
    assert (
        f"nbs/{page.as_posix()}" in note.inner_text() and note.locator("a[download]").count() == 1
    )


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ("<a href='nowhere.html'>a</a>", "broken link"),
        ("<a href='notation.html#nowhere'>a</a>", "broken link"),
        ("<img src='assets/stages.svg'>", "broken or undescribed image"),
        ("<p>$x_j$</p>", "raw markup"),
        ("<pre>#| export</pre>", "directive"),
        ("<div style='width: 900px'>a</div>", "scrolls sideways"),
    ],
)
def test_a_planted_fault_is_caught(html, fault, tab, home):
    tab.goto(home)
    tab.locator("main").evaluate("(main, html) => main.insertAdjacentHTML('beforeend', html)", html)
    assert any(found.startswith(fault) for found in faults_in(tab, home))


def test_a_tutorial_shows_what_to_type_and_its_tables_have_one_header(tab, home):
    tab.goto(home + "tutorials/your_outbreak.html")
    text = tab.locator("main").inner_text()
    assert "abakaliki check village" in text and "Saved in results" in text and "%%" not in text
    header = tab.locator("table.dataframe thead").last
    assert header.locator("th").all_inner_texts() == ["layer", "mean", "median", "q2.5", "q97.5"]


def test_search_finds_the_marginalisation(tab, home):
    tab.goto(home + "model/stages.html")
    tab.locator("#quarto-search button").click()
    tab.locator("input.aa-Input").fill("marginalisation")
    found = tab.locator("a.search-result-link[href*='model/marginalisation.html']").first
    found.click(timeout=60_000)
    expect(tab.locator("h1.title").last).to_contain_text("marginalisation")
    assert tab.url.startswith(home)
    assert tab.faults == []


HITS = """async query => {
    const box = document.querySelector("input.aa-Input");
    box.value = query;
    box.dispatchEvent(new Event("input", {bubbles: true}));
    for (let waited = 0; waited < 20000; waited += 10) {
        await new Promise(resume => setTimeout(resume, 10));
        const links = [...document.querySelectorAll("a.search-result-link")].map(a => a.href);
        const asked = links.length && new URL(links[0]).searchParams.get("q");
        if (asked && asked.split("?")[0] == query) return links;
    }
}"""


@pytest.fixture
def search(tab, home):
    "A function from a query to its hits, each as its page and its anchor."
    tab.goto(home + "model/stages.html")
    tab.locator("#quarto-search button").click()
    tab.locator("input.aa-Input").wait_for()
    return lambda query: [
        (urlsplit(link).path.removeprefix(PREFIX), unquote(urlsplit(link).fragment))
        for link in tab.evaluate(HITS, query)
    ]


def test_search_gives_each_definition_among_the_first_three(search):
    defined = definitions()
    last_words = Counter(re.split("[. ]", each.spelt_out)[-1].lower() for each in defined)
    missed = []
    for each in defined:
        entry, last = (
            (address(each.page).as_posix(), each.anchor),
            re.split("[. ]", each.spelt_out)[-1],
        )
        assert each.anchor in anchors_in(SITE / entry[0]), each.name
        # A word that ends more than three names cannot have them all among three hits.
        queries = {each.name, each.spelt_out, *[last] * (last_words[last.lower()] <= 3)}
        missed += [(query, each.name) for query in queries if entry not in search(query)[:3]]
    assert not missed


def test_search_puts_the_manual_before_the_plumbing(search):
    assert search("Sensitivity analysis")[0][0] == "scenarios/sensitivity.html"
    assert not [page for page, _ in search("census")[:10] if page.startswith("study/")]


def test_a_solution_is_folded_with_its_answer(tab, home):
    tab.goto(home + "model/literal.html")
    answer = tab.locator(".cell-output", has_text="by hand")
    expect(answer).to_be_hidden()
    tab.locator(".callout-header", has_text="Solution").first.click()
    expect(answer).to_be_visible()


def test_a_phone_has_a_list_of_contents_and_sees_that_an_equation_scrolls(tab, home):
    tab.goto(home + "reference/study_format.html")
    expect(tab.locator("#TOC-body")).to_be_hidden()
    tab.set_viewport_size(PHONE)
    expect(tab.locator("#TOC-body a", has_text="Clusters")).to_be_visible()
    tab.goto(home + "model/literal.html")
    tab.evaluate("document.fonts.ready")

    def is_shaded(equation):
        picture = Image.open(BytesIO(tab.locator(f"#{equation} .math.display").screenshot()))
        red, _, blue = picture.convert("RGB").getpixel((picture.width - 3, 1))
        return blue - red > 20

    assert is_shaded("eq-augmented") and not is_shaded("eq-dose")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    "The programs of an environment that has the built wheel, and borrows only its requirements."
    folder = tmp_path_factory.mktemp("installed")
    wheel, programs = build_wheel(folder), folder / "env/bin"
    venv.create(folder / "env")
    pip = [sys.executable, "-m", "pip", "--python", programs / "python", "install", "--no-deps"]
    subprocess.run(
        [*pip, "--no-index", "--ignore-installed", wheel], check=True, capture_output=True
    )
    [packages] = folder.glob("env/lib/*/site-packages")
    (packages / "requirements.pth").write_text(sysconfig.get_path("purelib"))
    return programs


@pytest.mark.parametrize("page", [page for page in pages() if page.match("tutorials/*")], ids=str)
def test_a_downloaded_tutorial_runs_against_the_wheel(page, installed, tab, home, tmp_path):
    tab.goto(home + address(page).as_posix())
    with tab.expect_download() as download:
        tab.get_by_text("Download this notebook").click()
    download.value.save_as(tmp_path / "page.ipynb")
    notebook = nbformat.read(tmp_path / "page.ipynb", 4)
    check = f"import abakaliki\nassert abakaliki.__file__.startswith({str(installed.parent)!r})"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbformat.write(notebook, tmp_path / "page.ipynb")
    environment = os.environ | {"PATH": f"{installed}{os.pathsep}{os.defpath}", "PYTHONPATH": ""}
    command = [installed / "python", "-m", "papermill", "page.ipynb", "done.ipynb", "-k", "python3"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
