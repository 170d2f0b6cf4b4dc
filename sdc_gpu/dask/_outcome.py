"""What a task returns, in a form that Dask and dask-cuda can measure, send and spill."""

import dataclasses
import io
import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dask.sizeof import sizeof

from .._backends.gpu import load_cupy
from .._base.containers import container_of
from .._base.typing import Array


@dataclass(frozen=True, eq=False)
class Outcome:
    state: Any = None  # for a later task
    outbox: dict[int, Any] = field(default_factory=dict)  # by recipient: a tuple whose first array has a row per item
    report: Any = None  # for the client, in host memory

    def __sizeof__(self) -> int:  # Dask spills and places by this
        return count_bytes(self)

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        """dask-cuda counts against a device's memory, and spills from it, whatever has this attribute."""
        for array in filter(_is_device_array, _leaves(self)):
            return dict(array.__cuda_array_interface__)
        raise AttributeError("__cuda_array_interface__")


def count_bytes(value: Any) -> int:
    return sum(sizeof(leaf) if hasattr(leaf, "iloc") else getattr(leaf, "nbytes", 0) for leaf in _leaves(value))


def _leaves(value: Any) -> Iterator[Any]:
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict | tuple | list):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _leaves(member)
    else:
        yield value


def _is_device_array(value: Any) -> bool:
    return type(value).__module__.startswith("cupy") and not isinstance(value, type) and container_of(value) == "cupy"


def _to_device_frames(outcome: Outcome) -> tuple[dict[str, Any], list[Any]]:
    """A pickle of all else, then the bytes of each device array, which UCX sends from one device to another."""
    arrays: list[Array] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            if not _is_device_array(value):
                return None
            arrays.append(value.ravel().view(np.uint8))
            return len(arrays), value.dtype.str, value.shape

    if not any(map(_is_device_array, _leaves(outcome))):
        raise NotImplementedError  # Dask then pickles it
    with io.BytesIO() as rest:
        Pickler(rest, pickle.HIGHEST_PROTOCOL).dump(outcome)
        return {}, [rest.getvalue(), *arrays]


def _to_host_frames(outcome: Outcome) -> tuple[dict[str, Any], list[Any]]:
    header, (rest, *arrays) = _to_device_frames(outcome)
    return header, [rest, *(array.get().data for array in arrays)]


def _from_frames(header: dict[str, Any], frames: list[Any]) -> Outcome:
    """On a worker with no GPU the arrays stay on the host."""
    xp: Any = np
    with suppress(RuntimeError):
        xp = load_cupy()

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Array:
            position, dtype, shape = name
            frame = frames[position]
            if not np.prod(shape):
                return xp.empty(shape, dtype)
            is_on_device = hasattr(frame, "__cuda_array_interface__")
            return xp.asarray(frame if is_on_device else np.frombuffer(frame, np.uint8)).view(dtype).reshape(shape)

    outcome: Outcome = Unpickler(io.BytesIO(frames[0])).load()
    return outcome


with suppress(ImportError):  # Dask's local schedulers send nothing
    from distributed.protocol import cuda_deserialize, cuda_serialize, dask_deserialize, dask_serialize

    cuda_serialize.register(Outcome, _to_device_frames)
    dask_serialize.register(Outcome, _to_host_frames)
    cuda_deserialize.register(Outcome, _from_frames)
    dask_deserialize.register(Outcome, _from_frames)
