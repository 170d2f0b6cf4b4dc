"""Rounds of tasks that pass messages. Dask places, moves, spills and retries them; this only writes their graphs."""

import dataclasses
import uuid
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import dask.base
import dask.threaded
import numpy as np
from dask.sizeof import sizeof

Handle: TypeAlias = Any  # an `Outcome`, or on a cluster the future of one

# A smaller outbox travels whole, which is cheaper than one more task for each recipient.
_WHOLE_OUTBOX_BYTES = 2**22


def count_bytes(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if dataclasses.is_dataclass(value):
        return count_bytes(vars(value))
    if isinstance(value, dict | tuple | list):
        return sum(map(count_bytes, value.values() if isinstance(value, dict) else value))
    return sizeof(value) if hasattr(value, "iloc") else 0


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a task returns."""

    state: Any = None  # for a later task
    outbox: dict[int, Any] = field(default_factory=dict)  # by recipient: a tuple of arrays with equally many rows
    report: Any = None  # for the client

    def __sizeof__(self) -> int:  # Dask spills and places by this
        return count_bytes(self)


class Letter(NamedTuple):
    outbox: Handle
    rows: int
    is_cut_out: bool  # whether it leaves its outbox before it travels


class Inbox(NamedTuple):
    recipient: int
    letters: list[Letter]


class Mail:
    """The messages of a round. They go from worker to worker: the client knows only how long they are."""

    def __init__(self) -> None:
        self.letters: dict[int, list[Letter]] = defaultdict(list)

    def inbox(self, recipient: int) -> Inbox:
        return Inbox(recipient, self.letters.get(recipient, []))

    def batches(self, most_rows: int) -> list[Inbox]:
        """All inboxes, divided so that none of several letters has more than `most_rows`."""
        batches = []
        for recipient, letters in self.letters.items():
            room = 0
            for letter in letters:
                if letter.rows > room:
                    batches.append(Inbox(recipient, []))
                    room = most_rows
                batches[-1].letters.append(letter)
                room -= letter.rows
        return batches


class Job:
    """A call of `function`, which gets the state of each handle in `inputs` and the messages of each inbox."""

    def __init__(self, function: Callable[..., Any], *inputs: Handle | Inbox, **literals: Any) -> None:
        self.function, self.inputs, self.literals = function, inputs, literals


class Round(NamedTuple):
    states: dict[int, Handle]
    mail: Mail
    reports: dict[int, Any]


@dataclass
class Traffic:
    """The cost of a fit. Bytes are those of the arrays, whether or not they had to leave their worker."""

    rounds: int = 0
    tasks: int = 0
    shuffle_bytes: int = 0  # rows to partitions, and labels back
    border_bytes: int = 0  # between partitions
    client_bytes: int = 0  # to and from the client


class Runner:
    """Each method runs one round and waits for it. It empties `jobs`, so that Dask can free inputs as they are used."""

    def __init__(self, client: Any) -> None:
        if client is not None and not hasattr(client, "gather"):
            raise TypeError(f"client must be a distributed.Client or None, got {client!r}")
        self.client = client or _default_client()
        self.traffic = Traffic()

    def persist(self, tasks: list[Any]) -> list[Handle]:
        """Start Dask `delayed` objects that return an `Outcome`."""
        self.traffic.tasks += len(tasks)
        return list(self.client.compute(tasks) if self.client else dask.base.compute(*tasks))

    def query(self, jobs: dict[int, Job]) -> dict[int, Any]:
        """For functions that return their report itself."""
        graph, keys = self._write(jobs)
        outcomes = self._wait(self._submit(graph, list(keys.values())))
        return {index: outcome.report for index, outcome in zip(keys, outcomes, strict=True)}

    def run(self, jobs: dict[int, Job], *, is_shuffle: bool = False) -> Round:
        """For functions that return an `Outcome`."""
        graph, keys = self._write(jobs)
        wanted = []
        for key in keys.values():
            outbox, summary = (f"outbox-{key[0]}", key[1]), (f"summary-{key[0]}", key[1])
            graph[outbox], graph[summary] = (_outbox_of, key), (_summary_of, key)
            wanted += [key, outbox, summary]
        handles = self._submit(graph, wanted)

        done = Round(dict(zip(keys, handles[::3], strict=True)), Mail(), {})
        for index, handle, summed in zip(keys, handles[1::3], self._wait(handles[2::3]), strict=True):
            done.reports[index], rows, n_bytes = summed.report
            for recipient, count in rows.items():
                done.mail.letters[recipient].append(Letter(handle, count, is_shuffle or n_bytes > _WHOLE_OUTBOX_BYTES))
            self.traffic.shuffle_bytes += n_bytes * is_shuffle
            self.traffic.border_bytes += n_bytes * (not is_shuffle)
        return done

    def _write(self, jobs: dict[int, Job]) -> tuple[dict[Any, Any], dict[int, tuple[str, int]]]:
        token = uuid.uuid4().hex
        graph: dict[Any, Any] = {}
        keys = {index: (f"{job.function.__name__}-{token}", index) for index, job in jobs.items()}
        for index, key in keys.items():
            job = jobs.pop(index)
            arguments, recipients = [], [given.recipient if isinstance(given, Inbox) else None for given in job.inputs]
            for given in job.inputs:
                is_inbox = isinstance(given, Inbox)
                arguments.append(_deliver(given, graph, f"letter-{token}") if is_inbox else given)
            # Inside a `partial`, Dask does not search the literals for keys.
            graph[key] = (partial(_call, job.function, recipients, job.literals), *arguments)
            self.traffic.client_bytes += count_bytes(job.literals)
        return graph, keys

    def _submit(self, graph: dict[Any, Any], wanted: list[Any]) -> list[Handle]:
        if not graph:
            return []
        self.traffic.rounds += 1
        self.traffic.tasks += len(graph)
        if self.client:
            handles = self.client.get(graph, wanted, sync=False)
        else:
            handles = (dask.base.get_scheduler() or dask.threaded.get)(graph, wanted)
        graph.clear()
        return list(handles)

    def _wait(self, handles: list[Handle]) -> list[Any]:
        values = self.client.gather(handles) if self.client and handles else handles
        self.traffic.client_bytes += count_bytes(values)
        return values


def _default_client() -> Any:
    """The client that Dask itself would use, if any."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def _deliver(inbox: Inbox, graph: dict[Any, Any], name: str) -> list[Any]:
    references = []
    for letter in inbox.letters:
        if letter.is_cut_out:
            key = (name, len(graph))
            graph[key] = (partial(_letter_of, inbox.recipient), letter.outbox)
        references.append(key if letter.is_cut_out else letter.outbox)
    return references


def _call(
    function: Callable[..., Any], recipients: list[int | None], literals: dict[str, Any], *inputs: Any
) -> Outcome:
    arguments = [
        given.state if recipient is None else [outcome.outbox[recipient] for outcome in given]
        for recipient, given in zip(recipients, inputs, strict=True)
    ]
    result = function(*arguments, **literals)
    return result if isinstance(result, Outcome) else Outcome(report=result)


def _outbox_of(outcome: Outcome) -> Outcome:
    return Outcome(outbox=outcome.outbox)


def _letter_of(recipient: int, outcome: Outcome) -> Outcome:
    return Outcome(outbox={recipient: outcome.outbox[recipient]})


def _summary_of(outcome: Outcome) -> Outcome:
    rows = {recipient: len(message[0]) for recipient, message in outcome.outbox.items()}
    return Outcome(report=(outcome.report, rows, count_bytes(outcome.outbox)))
