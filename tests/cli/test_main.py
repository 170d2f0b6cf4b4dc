import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from sdc_gpu import SDC, segment_image
from sdc_gpu.cli._estimator import MACHINE_FLAGS, METHOD_FLAGS, METRIC_FLAG


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "sdc_gpu", "cluster", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--n-neighbors" in result.stdout
    assert "argparse" in result.stderr
    assert " numpy" not in result.stderr


def test_no_command_shows_the_help(run):
    result = run("")
    assert result.status == 2
    assert "segment" in result.err


def test_every_parameter_is_a_flag_that_shows_its_true_default():
    flags = (METRIC_FLAG, *METHOD_FLAGS, *MACHINE_FLAGS)
    shown = {flag.parameter: False if flag.parse is bool else flag.default for flag in flags}
    assert {**shown, "verbose": False, "output_type": None, "max_distance": None} == SDC().get_params()


def test_the_demo_finds_the_true_clusters_and_saves_a_picture(run):
    facts = json.loads(run("demo --points 20000 --json").out)
    assert facts["ari"] > 0.99
    assert Path("sdc-gpu-demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_runs_without_matplotlib(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    result = run("demo --points 2000")
    assert (result.status, "ARI" in result.out, "'plot' extra" in result.err) == (0, True, True)


def test_segment_gives_each_label_a_colour_of_its_own(run):
    pixels = np.repeat(np.uint8([[[255, 0, 0], [0, 255, 0], [0, 0, 255]]]), 12, axis=1).repeat(20, axis=0)
    Image.fromarray(pixels).save("in.png")
    assert "3 clusters" in run("segment in.png -o out.png").out
    run("segment in.png -o out.npy")
    assert np.array_equal(np.load("out.npy"), segment_image(pixels))
    with Image.open("out.png") as picture:
        colours = np.asarray(picture)
    assert len(np.unique(colours.reshape(-1, 3), axis=0)) == 3
    assert len(np.unique(np.dstack([colours, pixels]).reshape(-1, 6), axis=0)) == 3


def test_segment_refuses_what_is_no_image_and_spares_its_input(run):
    Path("in.png").write_text("not a picture")
    assert run("segment in.png -o out.png").err == "sdc-gpu: error: in.png: is damaged or not an image\n"
    assert "is also an input" in run("segment in.png -o in.png").err
