"""Run a script on a plotly figure in Chromium. Where REQUIRE_CHROMIUM is set, as in CI, it must be there."""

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


def slide_to_the_end(figure, marks, after, folder):
    """Offline: how many `marks` there were `first` and `last`, and what the script `after` returns."""
    page, as_root = folder / "map.html", hasattr(os, "geteuid") and os.geteuid() == 0
    figure.write_html(page, post_script=_SLIDE.replace("MARKS", repr(marks)).replace("AFTER", after))
    flags = [*_FLAGS, f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * as_root]
    run = subprocess.run(["chromium", *flags, page.as_uri()], capture_output=True, text=True, timeout=120)
    return json.loads(unquote(re.search(r'<body data-seen="([^"]*)"', run.stdout)[1]))
