"""Run the examples of README.md and docs/.

The python blocks of a page run in order, in one namespace, in a folder that holds the sample files below. So do the
lines of its shell blocks that begin with `sdc-gpu cluster` or `sdc-gpu segment`; other `sdc-gpu` lines are only parsed.
A block is exempt if the line above it is a comment such as `<!-- not run: needs a GPU -->`.
"""

import re
import shlex
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from PIL import Image

from benchmarks.ground_scenes import hills
from sdc_gpu import datasets
from sdc_gpu.cli import main
from sdc_gpu.cli._main import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """scan.laz, tiles/a.laz, tiles/b.laz, points.csv (x, y, z), data.csv (name, mass, speed) and flag.png."""
    monkeypatch.chdir(tmp_path)
    points = hills(0, side=40).points
    scan = laspy.create(point_format=6)
    scan.x, scan.y, scan.z = points.T
    scan.write("scan.laz")
    Path("tiles").mkdir()
    scan[:1500].write("tiles/a.laz")
    scan[1500:].write("tiles/b.laz")
    pd.DataFrame(points, columns=list("xyz")).to_csv("points.csv", index=False)
    mass, speed = datasets.make_rings(400)[0].T
    pd.DataFrame({"name": "sample", "mass": 1000 * mass, "speed": speed}).to_csv("data.csv", index=False)
    Image.fromarray(np.uint8(255 * np.eye(3))[None].repeat(12, axis=1).repeat(24, axis=0)).save("flag.png")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def run_page(text, name):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        exempt, language, code = block.groups()
        if language == "python":
            compiled = compile("\n" * text.count("\n", 0, block.start(3)) + code, name, "exec")
            if not exempt:
                exec(compiled, namespace)
        elif language in ("sh", "bash", "shell", "console") and not exempt:
            for line in re.findall(r"^(?:\$ )?sdc-gpu (.*)", code.replace("\\\n", ""), re.MULTILINE):
                run_command(shlex.split(line, comments=True))


def run_command(words):
    if words[0] in ("cluster", "segment") and "--help" not in words:
        assert main(words) == 0, words
    elif not {"--help", "--version"} & set(words):
        build_parser().parse_args(words)


@every_page
def test_the_examples_run(samples, page):
    run_page(page.read_text(encoding="utf-8"), str(page))


def test_a_broken_example_fails_unless_it_is_exempt(samples):
    run_page("<!-- not run: needs a GPU -->\n```python\n1 / 0\n```\n", "page")
    with pytest.raises(ZeroDivisionError):
        run_page("```python\n1 / 0\n```\n", "page")
    with pytest.raises(AssertionError):
        run_page("```sh\nsdc-gpu cluster absent.laz -o out.laz\n```\n", "page")


@every_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@every_page
def test_links_lead_to_headings(page):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#([^)]+)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        text = (page.parent / target if target else page).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target
