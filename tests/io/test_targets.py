"""What the command would read and write, before it does."""

from argparse import Namespace

import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import io
from sdc_gpu.cli._targets import expand_patterns, plan_outputs, split_folders
from tests.io.samples import LABELS, POINTS, sample


def plan(inputs, output, table=None):
    arguments = Namespace(output=str(output), table=table, plot=None, plot_hierarchy=None, overwrite=True)
    return plan_outputs(arguments, inputs)


def test_nothing_that_lacks_the_points_replaces_an_input(tmp_path):
    array, table = sample(tmp_path, "a.npy"), sample(tmp_path, "a.csv")
    for attempt in (
        lambda: io.write(array, io.read(array), LABELS, overwrite=True),
        lambda: plan([array], array),
        lambda: plan([array], tmp_path),
        lambda: plan([table], tmp_path / "out.csv", table=table),
    ):
        with pytest.raises(ValueError, match="points would be lost"):
            attempt()
    assert_array_equal(io.read(array).points, POINTS)


def test_outputs_in_a_folder_are_named_after_their_inputs(tmp_path):
    names = {"a.csv.gz": "a.csv", "b.e57": "b.npy", "c.zip": "c.npy", "d.bin.xz": "d.npy", "e": "e.parquet"}
    (tmp_path / "e").mkdir()
    part = sample(tmp_path / "e", "a.parquet")
    outputs = plan([tmp_path / name for name in names], f"{tmp_path}/out/")
    assert [path.name for path in outputs] == list(names.values())
    assert split_folders(expand_patterns([str(tmp_path / "e")])) == [part]
