"""sdc-gpu cluster on a Dask cluster, whose workers read and write the tiles."""

import argparse
import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._base.optional import require
from ..dask import SDC
from ..io._coordinates import align
from ..io._tile import naming
from ._estimator import ROBUST_FLAGS, given_parameters
from ._input import reading_options
from ._metric import check_metric_choice
from ._report import Stages, shows_progress
from ._summary import Scene, Totals, draw_scene, summarise
from ._targets import expand_patterns, plan_outputs, split_folders
from ._tiles import Facts, Tile, features_of, join_tables, read_tile, write_tile

_MOST_DRAWN = 2_000_000
# Even with no dashboard a scheduler serves HTTP, by default on a fixed port.
LOOPBACK_ONLY = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
# These sample each process many times a second, for a dashboard.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
}


def cluster_files(arguments: argparse.Namespace) -> None:
    robust = [f"--{flag.parameter.replace('_', '-')}" for flag in ROBUST_FLAGS if flag.parameter in arguments]
    if arguments.method != "sdc" or robust:
        what = f"{robust[0]} belongs to --method robust, which" if robust else "--method robust"
        raise ValueError(f"{what} runs on one machine only: drop --workers or --scheduler")
    inputs = split_folders(expand_patterns(arguments.inputs))
    outputs = plan_outputs(arguments, inputs)
    if len(outputs) != len(inputs):
        raise ValueError(f"{arguments.output}: workers write one file for each input, so name a folder, as in -o out/")
    model = SDC(**given_parameters(arguments))
    model._check_parameters()
    with _connect(arguments) as client:
        _cluster_tiles(arguments, client, model.set_params(client=client), inputs, outputs)


@contextmanager
def local_workers(count: int, **options: Any) -> Iterator[Any]:
    """A client of that many one-thread processes, which is not made the current one. `options` go to the cluster."""
    distributed = require("distributed", "dask", "--workers")
    options = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, **LOOPBACK_ONLY, **options}
    with (
        require("dask", "dask", "--workers").config.set(_UNWATCHED),
        tempfile.TemporaryDirectory(prefix="sdc-gpu-", ignore_cleanup_errors=True) as folder,
        distributed.LocalCluster(n_workers=count, local_directory=folder, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _connect(arguments: argparse.Namespace) -> Iterator[Any]:
    distributed = require("distributed", "dask", "--scheduler or --workers")
    with ExitStack() as stack:
        # A task's error comes back to us, and is printed once.
        logger = logging.getLogger("distributed")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        if arguments.scheduler is None:
            client = stack.enter_context(local_workers(arguments.workers))
        else:
            client = stack.enter_context(distributed.Client(arguments.scheduler, set_as_default=False))
        if not client.nthreads():
            warnings.warn("the scheduler has no workers; waiting for some", stacklevel=1)
        try:
            yield client
        except distributed.KilledWorker as error:
            raise RuntimeError("workers kept dying, probably for lack of memory: use more, or smaller tiles") from error
        except distributed.CancelledError as error:
            raise RuntimeError(f"the scheduler has gone, or cancelled the work: {error}") from error


def _cluster_tiles(
    arguments: argparse.Namespace, client: Any, model: SDC, inputs: list[Path], outputs: list[Path]
) -> None:
    import dask
    import dask.array as da

    stages, options = Stages(arguments), reading_options(arguments)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model.fit(np.eye(3, 2))  # a backend that the workers lack fails at once
    model.set_params(verbose=shows_progress(arguments))
    place = Path.absolute if arguments.scheduler else Path  # its workers have another current folder
    files = [Tile(place(path), place(output), options) for path, output in zip(inputs, outputs, strict=True)]

    with stages.stage("read", "Reading"):
        tiles = client.persist([dask.delayed(read_tile)(file, arguments.overwrite) for file in files])
        facts = client.gather(client.compute([tile[1] for tile in tiles]))
        orders, columns = _check_tiles(inputs, facts), facts[0].columns
        check_metric_choice(arguments, columns)
        n_finite = sum(own.n_finite for own in facts)
    with stages.stage("cluster"):
        corners = [own.bounds[:, order] for own, order in zip(facts, orders, strict=True) if own.n_finite]
        bounds = np.array([np.min(corners, (0, 1)), np.max(corners, (0, 1))]) if arguments.scale == "minmax" else None
        chunks = [
            da.from_delayed(
                dask.delayed(features_of)(tile, order, bounds, model.metric), (own.n_finite, len(columns)), float
            )
            for tile, order, own in zip(tiles, orders, facts, strict=True)
            if own.n_finite
        ]
        labels = iter(model.fit_predict(da.concatenate(chunks)).to_delayed())
        del tiles, chunks
    with stages.stage("write", "Writing"):
        extras = {
            "table_columns": columns if arguments.table else None,
            "share_to_draw": _MOST_DRAWN / n_finite if arguments.plot else 0,
        }
        writers = [
            dask.delayed(write_tile)(file, next(labels) if own.n_finite else np.empty(0, int), order=order, **extras)
            for file, order, own in zip(files, orders, facts, strict=True)
        ]
        outlines = client.gather(client.compute(writers))
        if arguments.table:
            io.write_cluster_table(arguments.table, join_tables([own.table for own in outlines], columns))
    drawn = np.vstack([own.points for own in outlines]), np.concatenate([own.labels for own in outlines])
    draw_scene(arguments, stages, Scene(*drawn, columns), model)
    n_rows, n_noise = sum(own.n_rows for own in facts), sum(own.n_noise for own in outlines)
    notes = tuple(dict.fromkeys(note for own in facts for note in own.notes))
    summarise(arguments, Totals(inputs, outputs, columns, n_rows, n_finite, n_noise, notes), model, stages.seconds)


def _check_tiles(inputs: list[Path], facts: list[Facts]) -> list[list[int]]:
    """What `io.read` checks across files. Returns, for each tile, its columns in the order of the first one's."""
    orders = []
    for path, own in zip(inputs, facts, strict=True):
        for message in own.warnings:
            warnings.warn(message, stacklevel=1)
        with naming(path):
            orders.append([own.columns.index(name) for name in align([*own.columns], [*facts[0].columns], inputs[0])])
    if len({own.crs for own in facts if own.crs}) > 1:
        warnings.warn("the files describe their coordinate systems differently; none is converted", stacklevel=1)
    if not any(own.n_finite for own in facts):
        raise ValueError(f"{inputs[0]}: has no row with finite values in {', '.join(facts[0].columns)}")
    return orders
