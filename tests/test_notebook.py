"""Runs examples/colab.ipynb at a small size, with stand-ins for Colab's upload, FAISS and cuML."""

import json
import re
import runpy
import shlex
import sys
import tomllib
import zipfile
from pathlib import Path
from types import SimpleNamespace

from matplotlib import pyplot

from sdc_gpu.cli import _comparison, main

ROOT = Path(__file__).parents[1]


def run_shell(line, monkeypatch):
    """In this process, where the stand-ins are. The package is installed already, so pip's line is only checked."""
    program, *words = shlex.split(line)
    if program == "pip":
        folder, extras = re.fullmatch(r"(.*)\[(.*)\]", words[-1]).groups()
        offered = tomllib.loads(Path(folder, "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert set(extras.split(",")) <= set(offered)
    elif program == "sdc-gpu":
        assert main(words) == 0
    else:
        assert program == "python"
        monkeypatch.syspath_prepend(Path(words[0]).parent)
        monkeypatch.setattr(sys, "argv", words)
        runpy.run_path(words[0], run_name="__main__")


def test_the_notebook_runs(faiss_gpu, rapids, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SDC_GPU_DATA", raising=False)
    with zipfile.ZipFile("upload.zip", "w") as archive:
        for path in (ROOT / "pyproject.toml", *ROOT.glob("benchmarks/*.py")):
            archive.write(path, path.relative_to(ROOT.parent))
    monkeypatch.setitem(
        sys.modules, "google.colab", SimpleNamespace(files=SimpleNamespace(upload=lambda: ["upload.zip"]))
    )
    clouds = {name: X[:100] for name, X in _comparison._clouds().items()}
    monkeypatch.setattr(_comparison, "_clouds", lambda: clouds)
    pyplot.switch_backend("agg")

    namespace = {"shell": lambda line: run_shell(line.format(**namespace), monkeypatch)}
    for cell in json.loads((ROOT / "examples" / "colab.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec(re.sub(r"(?m)^[!%](.*)", lambda line: f"shell({line[1]!r})", "".join(cell["source"])), namespace)
        if "parameters" in cell["metadata"].get("tags", ()):
            namespace |= {"POINTS": 2000, "BENCHMARK_POINTS": 600}
    pyplot.close("all")

    printed = capsys.readouterr().out
    assert "All 4 passed." in printed
    assert "clusters, with labels in a <class 'cupy.ndarray'>" in printed
    assert "| cuML DBSCAN, s | cuML HDBSCAN, s |" in printed
    assert re.search(r"\| 3-D blobs \| 600 (\| [\d.e-]+ ){5}\|", printed)
