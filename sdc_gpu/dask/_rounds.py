"""Rounds of tasks that pass messages. Dask places, moves, spills and retries them; this only writes their graphs."""

import uuid
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import dask.base
import dask.threaded
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from ._hardware import task
from ._outcome import Outcome, count_bytes

Handle: TypeAlias = Any  # an `Outcome`, or on a cluster the future of one

# A smaller outbox travels whole, which is cheaper than one more task for each recipient.
_WHOLE_OUTBOX_BYTES = 2**22
# No idle worker steals a task whose name begins so. One that takes a part of an outcome would drag it all along.
_STAYS = "split-shuffle-0-"  # the digit ends the part that Dask looks at


class Letter(NamedTuple):
    outbox: Handle
    rows: int
    is_cut_out: bool  # whether it leaves its outbox before it travels
    home: str | None  # of its sender, where it is cut out. Dask would spread those tasks, and the outbox with them


class Inbox(NamedTuple):
    recipient: int
    letters: list[Letter]


class Mail:
    """The messages of a round. They go from worker to worker: the client knows only how long they are."""

    def __init__(self) -> None:
        self.letters: dict[int, list[Letter]] = defaultdict(list)

    def inbox(self, recipient: int) -> Inbox:
        return Inbox(recipient, self.letters.get(recipient, []))

    def add(self, other: "Mail") -> None:
        for recipient, letters in other.letters.items():
            self.letters[recipient] += letters

    def batches(self, most_rows: int) -> list[list[Inbox]]:
        """All letters, in turns. In each, a recipient has one inbox, with one letter or at most `most_rows`."""
        turns = defaultdict(list)
        for recipient, letters in self.letters.items():
            turn, room = -1, 0
            for letter in letters:
                if letter.rows > room:
                    turn, room = turn + 1, most_rows
                    turns[turn].append(Inbox(recipient, []))
                turns[turn][-1].letters.append(letter)
                room -= letter.rows
        return list(turns.values())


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
    shuffle_bytes: int = 0  # rows to partitions, small groups to their workers, and labels back
    border_bytes: int = 0  # between partitions
    client_bytes: int = 0  # to and from the client


class Runner:
    """Each method runs one round and waits for it. It empties `jobs`, so that Dask can free inputs as they are used."""

    def __init__(self, client: Any) -> None:
        if client is not None and not hasattr(client, "gather"):
            raise TypeError(f"client must be a distributed.Client or None, got {client!r}")
        self.client = client or _default_client()
        self.traffic = Traffic()
        self._homes: dict[int, str] = {}
        self._wishes: dict[Any, list[str]] = {}  # for the tasks of the round that is being written
        self._prefix = ""

    def persist(self, tasks: list[Any]) -> list[Handle]:
        """Start Dask `delayed` objects that return an `Outcome`."""
        self.traffic.tasks += len(tasks)
        return list(self.client.compute(tasks) if self.client else dask.base.compute(*tasks))

    def query(self, jobs: dict[int, Job]) -> dict[int, Any]:
        """For functions that return their report itself."""
        graph, keys = self._write(jobs)
        outcomes = self._wait(self._submit(graph, list(keys.values())))
        return {index: outcome.report for index, outcome in zip(keys, outcomes, strict=True)}

    def run(self, jobs: dict[int, Job], *, mixed: bool = True, is_shuffle: bool = False) -> Round:
        """For functions that return an `Outcome`. If it has both state and messages, it is `mixed`.

        The smaller of the two is then parted from the other, which can be freed without it.
        """
        graph, keys = self._write(jobs)
        part_of = _state_of if is_shuffle else _outbox_of
        parts = {(f"{_STAYS}part-{name}", index): (part_of, (name, index)) for name, index in keys.values() if mixed}
        summaries = {(f"{_STAYS}summary-{name}", index): (_summary_of, (name, index)) for name, index in keys.values()}
        graph |= parts | summaries
        handles, n = self._submit(graph, list(keys.values()), *parts, *summaries), len(keys)
        whole, parted = handles[:n], handles[-2 * n : -n]
        states, outboxes = (parted, whole) if is_shuffle else (whole, parted)

        done = Round(dict(zip(keys, states, strict=True)), Mail(), {})
        for index, outbox, summary in zip(keys, outboxes, self._wait(handles[-n:]), strict=True):
            done.reports[index], rows, n_bytes = summary.report
            for recipient, count in rows.items():
                is_cut_out = is_shuffle or n_bytes > _WHOLE_OUTBOX_BYTES
                done.mail.letters[recipient].append(Letter(outbox, count, is_cut_out, self._homes.get(index)))
            self.traffic.shuffle_bytes += n_bytes * is_shuffle
            self.traffic.border_bytes += n_bytes * (not is_shuffle)
        return done

    def consult(self, function: Callable[..., Any], states: dict[int, Handle], questions: Mail, most_rows: int) -> Mail:
        """The replies of the `states`, which stay as they are, in as many rounds as keep each task's share small."""
        replies = Mail()
        for inboxes in questions.batches(most_rows):
            jobs = {inbox.recipient: Job(function, states[inbox.recipient], inbox) for inbox in inboxes}
            replies.add(self.run(jobs, mixed=False).mail)
        return replies

    def advance(
        self,
        function: Callable[..., Any],
        states: dict[int, Handle],
        literals: dict[int, dict[str, Any]],
        *mail: Mail,
        **options: bool,
    ) -> Round:
        """Replace the `states` named in `literals` by what `function` makes of them and their messages."""
        jobs = {
            index: Job(function, states.pop(index), *(each.inbox(index) for each in mail), **own)
            for index, own in literals.items()
        }
        done = self.run(jobs, **options)
        states |= done.states
        done.states.clear()
        return done

    def workers(self) -> dict[str, dict[str, Any]]:
        """What the scheduler knows of each worker, by address."""
        return self.client.scheduler_info(n_workers=-1)["workers"] if self.client else {}

    def settle(self, n_partitions: int) -> None:
        """From now on, wish each job with a partition's number onto one worker, which also gets the cells next to it.

        Dask may overrule that. Left alone it follows the inputs, and can pile all partitions on one worker.
        """
        threads = [address for address, worker in self.workers().items() for _ in range(worker["nthreads"])]
        self._homes = {index: threads[index * len(threads) // n_partitions] for index in range(n_partitions) if threads}

    def forbid_stealing(self) -> None:
        """From now on. Dask's estimate of the cost of moving a task leaves out the way from and to a device."""
        self._prefix = _STAYS

    def _write(self, jobs: dict[int, Job]) -> tuple[dict[Any, Any], dict[int, tuple[str, int]]]:
        token = uuid.uuid4().hex
        graph: dict[Any, Any] = {}
        keys = {index: (f"{self._prefix}{job.function.__name__}-{token}", index) for index, job in jobs.items()}
        for index, key in keys.items():
            job = jobs.pop(index)
            arguments, recipients = [], [given.recipient if isinstance(given, Inbox) else None for given in job.inputs]
            for given in job.inputs:
                is_inbox = isinstance(given, Inbox)
                arguments.append(self._deliver(given, graph, f"{_STAYS}letter-{token}") if is_inbox else given)
            # Inside a `partial`, Dask does not search the literals for keys.
            graph[key] = (partial(_call, job.function, recipients, job.literals), *arguments)
            self.traffic.client_bytes += count_bytes(job.literals)
            self._wish(key, self._homes.get(index))
        return graph, keys

    def _deliver(self, inbox: Inbox, graph: dict[Any, Any], name: str) -> list[Any]:
        references = []
        for letter in inbox.letters:
            if letter.is_cut_out:
                key = (name, len(graph))
                graph[key] = (partial(_letter_of, inbox.recipient), letter.outbox)
                self._wish(key, letter.home)
            references.append(key if letter.is_cut_out else letter.outbox)
        return references

    def _wish(self, key: Any, home: str | None) -> None:
        if home:
            self._wishes[key] = [home]

    def _submit(self, graph: dict[Any, Any], jobs: list[Any], *parts: Any) -> list[Handle]:
        """Returns a handle for the key of each job, then for each key of a part of their outcomes."""
        wanted = [*jobs, *parts]
        if not graph:
            return []
        self.traffic.rounds += 1
        self.traffic.tasks += len(graph)
        if self.client:
            homes, self._wishes = self._wishes, {}
            wishes = {"workers": partial(_home_of, homes), "allow_other_workers": True} if homes else {}
            layer = MaterializedLayer(graph, annotations=wishes)
            handles = self.client.get(HighLevelGraph({"round": layer}, {"round": set()}), wanted, sync=False)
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


def _home_of(homes: dict[Any, list[str]], key: Any) -> list[str]:
    return homes.get(key, [])


@task
def _call(
    function: Callable[..., Any], recipients: list[int | None], literals: dict[str, Any], *inputs: Any
) -> Outcome:
    arguments = [
        given.state if recipient is None else [outcome.outbox[recipient] for outcome in given]
        for recipient, given in zip(recipients, inputs, strict=True)
    ]
    result = function(*arguments, **literals)
    return result if isinstance(result, Outcome) else Outcome(report=result)


def _state_of(outcome: Outcome) -> Outcome:
    return Outcome(outcome.state)


def _outbox_of(outcome: Outcome) -> Outcome:
    return Outcome(outbox=outcome.outbox)


def _letter_of(recipient: int, outcome: Outcome) -> Outcome:
    return Outcome(outbox={recipient: outcome.outbox[recipient]})


def _summary_of(outcome: Outcome) -> Outcome:
    rows = {recipient: len(message[0]) for recipient, message in outcome.outbox.items()}
    return Outcome(report=(outcome.report, rows, count_bytes(outcome.outbox)))
