"""The stages of a fit, shown as a progress bar on request."""

from typing import Any, Self

# Where each stage starts and ends on the bar, in percent: roughly its share of a typical fit.
_SPANS = {
    "index": (0, 20),
    "neighbours": (20, 45),
    "pieces": (45, 55),
    "hierarchy": (55, 85),
    "jumps": (45, 60),
    "valleys": (60, 85),
    "noise": (85, 95),
    "labels": (95, 100),
}


class Progress:
    """A context manager that is told when each stage begins."""

    def __init__(self, verbose: bool = False) -> None:
        self._bar: Any = None
        if verbose:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=100, bar_format="{desc:<12}{percentage:3.0f}%|{bar}| {elapsed}")

    def stage(self, name: str, done: float = 0.0) -> None:
        """Report that stage `name` is running, and the share of it that is `done`."""
        if self._bar is not None:
            start, end = _SPANS.get(name, (0, 0))
            self._bar.n = max(self._bar.n, round(start + done * (end - start)))
            self._bar.set_description_str(name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            if error_type is None:
                self._bar.n = self._bar.total
                self._bar.set_description_str("done", refresh=False)
            self._bar.close()
