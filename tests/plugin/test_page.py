import html
import json
import re
import subprocess

from pytest_dynamo.page.layout import lay_out
from support.product import needs, procedures
from support.scripted_validator import PROOF

HOSTILE = "</script><img src=x onerror=alert(1)>{{script}}"

# Uses the page as a reader would, and leaves what it saw in the title.
READER = """
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((node) => node.textContent);
const seen = { first: texts("td.procedure") };
document.querySelector("th.procedure button").click();
seen.sorted = texts("td.procedure");
all("tr.result").forEach((row) => row.click());
seen.paths = texts(".path");
seen.graph = [all("svg .node").length, all("svg .edge").length];
seen.invariants = texts("dd");
seen.files = texts("td.file");
seen.images = all("img").length;
document.querySelector("button.unknown").click();
seen.byVerdict = texts("td.procedure");
document.querySelector("button.unknown").click();
const filter = document.getElementById("filter");
filter.value = "DIFFERENT value";
filter.dispatchEvent(new Event("input"));
seen.byText = texts("td.procedure");
document.title = JSON.stringify(seen);
"""


@needs("chromium")
def test_the_page_sorts_filters_and_draws_in_a_browser_and_keeps_text_as_text(scripted):
    name = "<img src=x>.c"
    line = f"int wrong_f(int x) {{ return x; }} // {HOSTILE}"
    scripted.write(name, f"{line}\n" + procedures("hard_f", "a"))
    scripted.check(name, "--html=page.html")
    page = (scripted.path / "page.html").read_text()
    # Without its policy the page would run injected markup, so this tests the escaping itself.
    page = re.sub(r'<meta http-equiv="Content-Security-Policy".*?>', "", page, count=1, flags=re.S)
    driven = scripted.write("driven.html", f"{page}<script>{READER}</script>")
    browser = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run"]
    browser += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    browser += [f"--user-data-dir={scripted.path / 'profile'}", "--dump-dom", driven.as_uri()]
    document = subprocess.run(browser, capture_output=True, text=True, timeout=120).stdout
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", document)[1])) == {
        "first": ["wrong_f", "hard_f", "a"],
        "sorted": ["a", "hard_f", "wrong_f"],
        "paths": [f"1{line}", "+0x03ret"],
        "graph": [3, 4],
        "invariants": ["i < n", "buffer at rsp+8"],
        "files": [name] * 3,
        "images": 0,
        "byVerdict": ["hard_f"],
        "byText": ["wrong_f"],
    }


def test_a_node_lies_below_all_that_lead_to_it_but_for_loops():
    assert lay_out(PROOF) == [[0], [1], [2]]
    edges = [{"from": a, "to": b} for a, b in ["ab", "ac", "bd", "cd", "da"]]
    assert lay_out({"nodes": [{"id": n} for n in "abcd"], "edges": edges}) == [[0], [1, 2], [3]]
