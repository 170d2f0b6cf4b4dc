import json

import laspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from benchmarks.ground_scenes import hills, table_top
from sdc_gpu import segment_objects
from sdc_gpu.plot._colors import GROUND_COLOR

SURVEY = hills(20, side=60)


def write_survey(name, classes, rows=slice(None)):
    survey = laspy.create(point_format=6)
    survey.x, survey.y, survey.z = SURVEY.points[rows].T
    survey.classification = np.broadcast_to(classes, len(SURVEY.points))[rows]
    survey.write(name)


def test_one_command_gives_the_objects_the_ground_the_table_and_the_picture(run):
    points = table_top(20, 100).points
    pd.DataFrame(np.vstack([points, [[np.nan] * 3]]), columns=list("xyz")).assign(n=1).to_parquet("in.parquet")
    result = run("cluster in.parquet -o out.csv --objects --table table.csv --plot objects.png")
    labels, ground = segment_objects(points)
    assert f"{ground.mean():.1%} ground, {labels.max() + 1} objects" in result.out
    assert_array_equal(pd.read_csv("out.csv")[["cluster", "ground"]].T, [[*labels, -1], [*ground, 0]])
    assert_array_equal(pd.read_csv("table.csv")["size"], np.bincount(labels[labels >= 0]))
    with Image.open("objects.png") as picture:
        assert (np.asarray(picture.convert("RGB")) == GROUND_COLOR).all(axis=2).sum() > 3000


def test_the_flags_reach_the_search_for_the_ground(run):
    np.save("in.npy", SURVEY.points)
    facts = json.loads(run("cluster in.npy -o out.npy --objects --up 0,0,2 --ground-tolerance 7 --json").out)
    labels, ground = segment_objects(SURVEY.points, up="z", tolerance=7)
    assert_array_equal(np.load("out.npy"), labels)
    assert facts["n_ground"] == ground.sum() > SURVEY.ground.sum() + 50
    assert facts["n_noise"] == (labels[~ground] < 0).sum()


def test_the_ground_of_classified_tiles_can_be_taken(run):
    is_ground = SURVEY.points[:, 0] < 45
    for name, rows in (("a.las", slice(4000)), ("b.las", slice(4000, None))):
        write_survey(name, 1 + is_ground, rows)
    assert run("cluster a.las b.las -o out/ --objects --ground classified").status == 0
    tiles = [laspy.read(f"out/{name}.las") for name in "ab"]
    assert_array_equal(np.concatenate([tile.ground for tile in tiles]), is_ground)
    assert_array_equal(np.concatenate([tile.classification for tile in tiles]), 1 + is_ground)


def test_bare_ground_has_no_objects(run):
    write_survey("in.las", 2)
    assert "100.0% ground, 0 objects" in run("cluster in.las -o out.las --objects --ground classified").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--up z", "--up applies only with --objects"),
        ("--objects --workers 2", "does not go with --workers"),
        ("--objects --method sdc", "does not go with --method sdc"),
        ("--objects --scale minmax", "does not go with --scale"),
        ("--objects --metric cosine", "does not go with --metric"),
        ("--objects --up 1,2", "up must be an axis"),
        ("--objects --columns x,y", "needs three coordinates"),
        ("--objects --ground classified", "no point has the classification 2"),
    ],
)
def test_what_cannot_work_is_refused(run, tmp_path, flags, message):
    write_survey("in.las", 1)
    result = run(f"cluster in.las -o out.las {flags}")
    assert result.status != 0
    assert message in result.err
    assert not (tmp_path / "out.las").exists()
