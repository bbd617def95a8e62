import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    *("--allow-file-access-from-files", "--dump-dom"),
]

# The page allows no script, so this one looks at it from outside, through frames.
PROBE = """<!DOCTYPE html>
<iframe src="report.html" width="1100" height="800"></iframe>
<iframe src="report.html" width="420" height="800"></iframe>
<iframe src="figures/tree.svg" width="1100" height="800"></iframe>
<pre id="facts"></pre>
<script>
onload = () => {
  const [wide, narrow, tree] = [0, 1, 2].map(i => frames[i].document);
  const box = element => element.getBoundingClientRect();
  const labels = [...tree.querySelectorAll("text")].map(box);
  const meet = (a, b) =>
    a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  facts.textContent = JSON.stringify({
    title: wide.title,
    text: wide.body.innerText,
    images: [...wide.images].map(image => image.naturalWidth),
    deadLinks: [...wide.links].filter(link => !wide.querySelector(link.hash)).length,
    overflow: [wide, narrow].map(({documentElement: root}) => root.scrollWidth - root.clientWidth),
    labelHeight: Math.min(...labels.map(label => label.height)),
    clipped: labels.filter(label => label.right > box(tree.documentElement).right).length,
    collisions: labels.filter((a, i) => labels.slice(i + 1).some(b => meet(a, b))).length,
  });
};
</script>
"""


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")
def test_a_large_tree_with_awkward_names_is_legible(reported, tmp_path):
    folder = tmp_path / "run"
    shutil.copytree(reported("large"), folder)
    (folder / "probe.html").write_text(PROBE)
    command = [
        CHROMIUM,
        *FLAGS,
        f"--user-data-dir={tmp_path}/profile",
        f"{folder.as_uri()}/probe.html",
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    facts = json.loads(html.unescape(re.search('<pre id="facts">(.*?)</pre>', dom)[1]))

    assert facts["title"] == "run: hme report"
    assert "expert 64" in facts["text"]
    assert "<img src=x" in facts["text"]
    assert len(facts["images"]) >= 6
    assert all(facts["images"])
    assert facts["overflow"] == [0, 0]
    assert facts["labelHeight"] >= 12
    for count in ("deadLinks", "clipped", "collisions"):
        assert facts[count] == 0, count
