"""Device memory for one fit, prediction or task, taken in a few large blocks.

A fit makes hundreds of arrays. With no pool beneath CuPy, as after `import cuml`, each would be a call into the driver
that waits for the device. CuPy's own pool would not do in between: it gives nothing back until the device is full.
"""

import bisect
import contextlib
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import Any, TypeVar

_ALIGNMENT = 512
_SMALLEST_BLOCK = 2**16
_GROWTH = 40  # small arrays share blocks of this fraction of what is held, which is the most that a new one can waste
_MOST_SLACK = 2.1  # a block made for one large array is lent only to others this near its size, lest a small one pin it

_Value = TypeVar("_Value")


class _Block:
    def __init__(self, memory: Any, size: int, smallest_piece: float) -> None:
        self.memory, self.size, self.smallest_piece = memory, size, smallest_piece
        self.gaps = [(0, size)]  # starts and ends, in order
        self.returned: list[tuple[int, int]] = []  # not yet among the gaps

    def take(self, gap: int, size: int) -> "_Piece":
        start, end = self.gaps[gap]
        self.gaps[gap : gap + 1] = [(start + size, end)] if start + size < end else []
        return _Piece(self, start, start + size)

    def merge_returned(self) -> None:
        while self.returned:
            start, end = self.returned.pop()
            at = bisect.bisect(self.gaps, (start, end))
            if at < len(self.gaps) and self.gaps[at][0] == end:
                end = self.gaps.pop(at)[1]
            if at and self.gaps[at - 1][1] == start:
                at -= 1
                start = self.gaps.pop(at)[0]
            self.gaps.insert(at, (start, end))


class _Piece:
    """Lives as long as the arrays that lie in it, and keeps their block alive."""

    def __init__(self, block: _Block, start: int, end: int) -> None:
        self.block, self.start, self.end = block, start, end

    def __del__(self) -> None:
        # The garbage collector may run this in the middle of an allocation, so it leaves the gaps alone.
        self.block.returned.append((self.start, self.end))


class Arena:
    """A CuPy allocator that cuts arrays from blocks, which come from the allocator that was current before."""

    def __init__(self, cupy: ModuleType) -> None:
        self._cupy, self._source, self._stream = cupy, cupy.cuda.get_allocator(), cupy.cuda.get_current_stream()
        self._blocks: list[_Block] = []
        self._failure: Exception | None = None

    def allocate(self, size: int) -> Any:
        self._raise_failure()
        cuda = self._cupy.cuda
        if not size or cuda.get_current_stream() != self._stream:  # only on one stream is reuse at once safe
            return self._request(size)
        piece = self._cut(-(-size // _ALIGNMENT) * _ALIGNMENT)
        block = piece.block.memory
        return cuda.MemoryPointer(cuda.UnownedMemory(block.ptr + piece.start, size, piece, block.device_id), 0)

    def close(self) -> None:
        """A block lives on only while some array lies in it."""
        self._blocks.clear()
        try:
            self._raise_failure()
        finally:
            self._failure = None  # its traceback leads back here, and would keep every array until a collection

    def _raise_failure(self) -> None:
        """Before CuPy 14.1.1, a sort that gets no memory swallows the error and returns garbage."""
        if self._failure is not None:
            raise self._failure

    def moved_out(self, value: Any, moved: dict[int, Any]) -> Any:
        """`moved` has what became of each object that was met, and the object, so that its id stays its own."""
        if id(value) in moved:
            return moved[id(value)][0]
        moved[id(value)] = (value, value)
        result: Any = value
        if isinstance(value, self._cupy.ndarray):
            result = self._own_copy(value) if self._pins_more(value) else value
        elif isinstance(value, tuple):
            items = [self.moved_out(item, moved) for item in value]
            result = type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        elif isinstance(value, list | dict):
            for key in list(value) if isinstance(value, dict) else range(len(value)):
                value[key] = self.moved_out(value[key], moved)
        elif type(value).__module__.partition(".")[0] == "sdc_gpu" and hasattr(value, "__dict__"):
            self.moved_out(vars(value), moved)
        moved[id(value)] = (result, value)
        return result

    def _pins_more(self, array: Any) -> bool:
        """Whether the array lies in a block that is worth freeing."""
        block = next((b for b in self._blocks if 0 <= array.data.ptr - b.memory.ptr < b.size), None)
        return block is not None and block.size > 1.1 * array.nbytes

    def _own_copy(self, array: Any) -> Any:
        self._release_empty_blocks()
        with self._cupy.cuda.using_allocator(self._request):
            return array.copy()

    def _cut(self, size: int) -> _Piece:
        """From the smallest gap that will do."""
        self._merge_returned()
        fitting = [
            (end - start, number, gap)
            for number, block in enumerate(self._blocks)
            for gap, (start, end) in enumerate(block.gaps)
            if block.smallest_piece <= size <= end - start
        ]
        if fitting:
            _, number, gap = min(fitting)
            return self._blocks[number].take(gap, size)
        held = sum(each.size for each in self._blocks)
        self._release_empty_blocks()
        shared_size = max(_SMALLEST_BLOCK, held // _GROWTH // _ALIGNMENT * _ALIGNMENT)
        block_size, smallest_piece = (size, size / _MOST_SLACK) if size >= shared_size else (shared_size, 0)
        self._blocks.append(_Block(self._request(block_size), block_size, smallest_piece))
        return self._blocks[-1].take(0, size)

    def _merge_returned(self) -> None:
        for block in self._blocks:
            if block.returned:
                block.merge_returned()

    def _release_empty_blocks(self) -> None:
        self._merge_returned()
        self._blocks = [block for block in self._blocks if block.gaps != [(0, block.size)]]

    def _request(self, size: int) -> Any:
        try:
            return self._source(size)
        except (MemoryError, RuntimeError) as error:
            self._failure = error
            raise


class _Scope(threading.local):
    stack: contextlib.ExitStack | None = None
    arena: Arena | None = None


_scope = _Scope()


@contextlib.contextmanager
def scratch() -> Iterator[None]:
    """Once a cuda backend is chosen within this, the thread's device arrays share blocks.

    Pass whatever is to outlive it through `keep`. It does nothing for the other backends, or within another.
    """
    if _scope.stack is not None:
        yield
        return
    with contextlib.ExitStack() as _scope.stack:
        try:
            yield
        finally:
            arena, _scope.stack, _scope.arena = _scope.arena, None, None
            if arena is not None:
                arena.close()


def take_over_allocation(cupy: ModuleType) -> None:
    """Which backend runs is known only within `scratch`, and CuPy may not be imported before."""
    if _scope.stack is not None and _scope.arena is None:
        _scope.arena = Arena(cupy)
        _scope.stack.enter_context(cupy.cuda.using_allocator(_scope.arena.allocate))


def keep(value: _Value) -> _Value:
    """`value`, with each device array in memory of its own, so that it pins no scratch.

    It looks into tuples, and changes lists, dicts and objects of this package in place.
    """
    return value if _scope.arena is None else _scope.arena.moved_out(value, {})
