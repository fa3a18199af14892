"""Run a script on a page in Chromium. Where REQUIRE_CHROMIUM is set, as in CI, it must be there."""

import html
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

needs_chromium = pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("REQUIRE_CHROMIUM"), reason="no chromium"
)
_SLIDE = """
window.requestAnimationFrame = step => setTimeout(step, 16);  // frames may not come in virtual time
const plot = document.getElementById('{plot_id}');
const count = selector => plot.querySelectorAll(selector).length;
setTimeout(() => {
    const first = count(MARKS), rail = plot.querySelector('.slider-rail-touch-rect');
    const box = rail.getBoundingClientRect();
    const click = {bubbles: true, clientX: box.right - 2, clientY: box.top + 5, view: window};
    rail.dispatchEvent(new MouseEvent('mousedown', click));
    rail.dispatchEvent(new MouseEvent('mouseup', click));
    setTimeout(() => {
        const seen = {first, last: count(MARKS), ...(() => { AFTER })()};
        document.body.dataset.seen = encodeURIComponent(JSON.stringify(seen));
    }, 1000);
}, 500);"""
_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=8000", "--dump-dom"),
]


_MEASURE = """<body><iframe style="width:WIDTHpx;height:800px;border:0" srcdoc="PAGE" onload="
    const page = this.contentDocument, drawn = [...page.images].filter(image => image.naturalWidth > 100);
    const fetched = this.contentWindow.performance.getEntriesByType('resource').length;
    const {scrollWidth: width, clientWidth: window} = page.documentElement;
    const seen = {width, window, drawn: drawn.length, fetched};
    document.body.dataset.seen = encodeURIComponent(JSON.stringify(seen));
"></iframe></body>"""


def slide_to_the_end(figure, marks, after, folder):
    """Offline: how many `marks` there were `first` and `last`, and what the script `after` returns."""
    script = _SLIDE.replace("MARKS", repr(marks)).replace("AFTER", after)
    figure.write_html(folder / "map.html", post_script=script)
    return _seen(folder / "map.html")


def measure_page(text, width, folder):
    """Offline, in a frame of that width, since Chromium's own window cannot be as narrow as a phone."""
    (folder / "page.html").write_text(
        _MEASURE.replace("WIDTH", str(width)).replace("PAGE", html.escape(text))
    )
    return _seen(folder / "page.html")


def _seen(page):
    folder = page.parent
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*_FLAGS, f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * as_root]
    run = subprocess.run(["chromium", *flags, page.as_uri()], capture_output=True, text=True, timeout=120)
    return json.loads(unquote(re.search(r'<body data-seen="([^"]*)"', run.stdout)[1]))
