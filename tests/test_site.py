"""Drive the built site in Chromium, served from a sub-path of localhost."""

import re
import threading
from functools import cache, partial
from html import unescape
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from conftest import unavailable
from playwright.sync_api import expect

from tools.contents import address, pages
from tools.site import SITE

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
    if not link.startswith(home) or file.suffix in (".ipynb", ".md") or not file.is_file():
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
