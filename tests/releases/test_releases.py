"""What earlier releases stored and promised. Each folder was written by `record.py` on the commit that it names."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sdc_gpu import io
from tests.releases.record import ENDINGS, public_surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*/surface.json")), ids=lambda path: path.parent.name)
def release(request):
    return request.param.parent


def load(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["sdc", "robust", "dask"])
def test_a_pickle_loads_whole_and_predicts_as_it_did(release, name):
    model, expected = load(release, name), np.load(release / "expected.npz")
    attributes = [key.partition(".")[2] for key in expected if key.startswith(f"{name}.")]
    assert "labels_" in attributes
    calls = {"predict": lambda: model.predict(expected["queries"]), "cut": lambda: model.cut(2).labels_}
    for attribute in attributes:
        found = calls[attribute]() if attribute in calls else getattr(model, attribute)
        assert_array_equal(np.asarray(found), expected[f"{name}.{attribute}"])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("sdc", {"n_neighbors": 9, "min_cluster_size": 20}),
        ("robust", {"min_cluster_size": 10}),
        ("dask", {"n_neighbors": 9}),
    ],
)
def test_a_pickle_has_its_own_settings_and_the_default_of_each_newer_one(release, name, settings):
    model = load(release, name)
    assert clone(model).get_params() == type(model)(**settings).get_params()


def test_the_papers_method_gives_the_labels_that_it_gave(release):
    expected = np.load(release / "expected.npz")
    assert_array_equal(load(release, "sdc").fit_predict(expected["points"]), expected["sdc.labels_"])


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_output_file_opens_with_its_points_and_labels(release, ending):
    path, expected = release / f"output.{ending}", np.load(release / "expected.npz")
    if ending == "npy":
        assert_array_equal(io.read(path).points[:, 0], expected["sdc.labels_"])
    else:
        assert_allclose(io.read(path).points, expected["points"], atol=1e-9)
        assert_array_equal(io.read(path, columns=["cluster"]).points[:, 0], expected["sdc.labels_"])


def test_every_public_name_argument_and_flag_is_still_there(release):
    today = public_surface()
    for name, promised in json.loads((release / "surface.json").read_text()).items():
        assert set(promised) <= set(today[name]), name
        positional = [parameter for parameter in promised if parameter.startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert all("=" in new or new.startswith(("CHOICE", "VAR")) for new in set(today[name]) - set(promised)), name
