"""Parses PTX into kernels made of basic blocks, ordered so that running the lowest one first reconverges a warp."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

_FUNCTION = re.compile(r"\.(entry|func)\s*(?:\(([^)]*)\))?\s*([\w$]+)\s*(?:\(([^)]*)\))?[^{;]*([{;])")
_VARIABLE = re.compile(
    r"\.(global|const|shared|local|param)\s+(?:\.align\s+(\d+)\s+)?(?:\.v(\d)\s+)?\.[a-z]+(\d+)\s+"
    r"(?:\.ptr\s+(?:\.\w+\s+)?\.align\s+\d+\s+)?([\w$]+)(?:\[(\d*)\])?\s*(?:=\s*\{?([^;}]*)\}?)?"
)
_STATEMENT = re.compile(r"\s*(?:[{}]|([\w$]+):|([^;]+);)")
WARP_WIDE = {"shfl", "vote", "match", "redux", "activemask"}
JUMPS = {"bra", "brx", "ret", "exit"}
BARRIERS = {"bar", "barrier"}


@dataclass(frozen=True)
class Variable:
    space: str
    align: int
    item: int
    size: int
    values: str | None


@dataclass(frozen=True)
class Instruction:
    op: str
    flags: tuple[str, ...] = ()
    operands: tuple[str, ...] = ()
    guard: str | None = None


@dataclass
class Function:
    parameters: dict[str, Variable]
    results: dict[str, Variable]
    body: str


@dataclass(eq=False)
class Block:
    code: list[Instruction] = field(default_factory=list)
    targets: list["Block"] = field(default_factory=list)
    next: "Block | None" = None
    number: int = -1


def variables_in(text: str) -> dict[str, Variable]:
    found = {}
    for space, align, lanes, bits, name, count, values in (m.groups() for m in _VARIABLE.finditer(text)):
        item = int(bits) // 8
        size = item * int(lanes or 1) * (1 if count is None else int(count or 0))
        found[name] = Variable(space, int(align or item), item, size, values)
    return found


def parse_module(text: str) -> tuple[dict[str, Function], dict[str, Variable]]:
    text = re.sub(r"//.*|^\s*\.(loc|file)\b.*", "", text, flags=re.MULTILINE)
    functions, outside, at = {}, "", 0
    while match := _FUNCTION.search(text, at):
        outside, at = outside + text[at : match.start()], match.end()
        if match[5] == "{":
            depth = 1
            for brace in re.compile("[{}]").finditer(text, at):
                depth += 1 if brace[0] == "{" else -1
                if not depth:
                    break
            body, at = text[at : brace.start()], brace.end()
            functions[match[3]] = Function(variables_in(match[4] or ""), variables_in(match[2] or ""), body)
    return functions, variables_in(outside + text[at:])


def split_operands(text: str) -> tuple[str, ...]:
    return tuple(part.strip() for part in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text) if part.strip())


class Kernel:
    """One entry point, with every call inlined."""

    def __init__(self, name: str, functions: dict[str, Function], variables: dict[str, Variable]) -> None:
        self.name, self.parameters, self.variables = name, functions[name].parameters, dict(variables)
        self._functions, self._calls, self._tables = functions, 0, {}
        self.blocks = _arrange(Block(next=self._cut([*self._flatten(functions[name].body), Instruction("ret")])))
        for number, block in enumerate(self.blocks):
            block.number = number

    def _flatten(self, body: str) -> list[Instruction | str]:
        code: list[Instruction | str] = []
        for label, statement in (m.groups() for m in _STATEMENT.finditer(body)):
            if label:
                code.append(label)
            elif statement and statement.startswith(".branchtargets"):
                self._tables[code.pop()] = split_operands(statement.removeprefix(".branchtargets"))
            elif statement and statement.startswith("."):
                for name, new in variables_in(statement).items():
                    self.variables[name] = replace(new, size=max(new.size, self.variables.get(name, new).size))
            elif statement:
                guard, name, rest = re.match(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", statement, re.DOTALL).groups()
                op, *flags = name.split(".")
                instruction = Instruction(op, tuple(flags), split_operands(rest), guard)
                code += self._inline(instruction) if op == "call" else [instruction]
        return code

    def _inline(self, call: Instruction) -> list[Instruction | str]:
        name = next(operand for operand in call.operands if operand[0] != "(")
        if name not in self._functions:  # vprintf and __assertfail
            return [] if name == "vprintf" else [Instruction("trap", guard=call.guard)]
        callee, self._calls = self._functions[name], self._calls + 1
        tag = f"_{self._calls}"
        given = [word for operand in call.operands if operand[0] == "(" for word in split_operands(operand[1:-1])]
        names = {own: own + tag for own in variables_in(callee.body)}
        names |= dict(zip([*callee.results, *callee.parameters], given, strict=True))
        body = re.sub(r"%[a-z]+\d+\b|%SPL?\b|\$L[\w$]+", lambda m: m[0] + tag, callee.body)
        body = re.sub(r"[\w$]+", lambda m: names.get(m[0], m[0]), body)
        return [*self._flatten(re.sub(r"\bret(\.uni)?;", f"bra $back{tag};", body)), f"$back{tag}"]

    def _cut(self, code: list[Instruction | str]) -> Block:
        """An atomic or a warp-wide operation starts a block, so that all lanes reach it before any runs it."""
        first = block = Block()
        blocks, labels = [first], {}

        def start(falls_through: bool = True) -> None:
            nonlocal block
            blocks.append(Block())
            block.next, block = blocks[-1] if falls_through else None, blocks[-1]

        for item in code:
            if block.code and (isinstance(item, str) or item.op in WARP_WIDE or item.op in ("atom", "red")):
                start()
            if isinstance(item, str):
                labels[item] = block
                continue
            block.code.append(item)
            if item.op in JUMPS:
                start(item.guard is not None)
            elif item.op in WARP_WIDE or item.op in BARRIERS:
                start()
        for each in blocks:
            if each.code and (last := each.code[-1]).op in ("bra", "brx"):
                names = last.operands if last.op == "bra" else self._tables[last.operands[1]]
                each.targets = [labels[name] for name in names]
        return first


def _arrange(head: Block, inside: set[Block] | None = None) -> list[Block]:
    """The blocks that `head` reaches within `inside`: topological, with each loop's together and its head first."""

    def after(block: Block) -> list[Block]:
        found = [other for other in (*block.targets, block.next) if other and other is not head]
        return [other for other in found if inside is None or other in inside]

    ordered = []
    for members in reversed(_strong_components(head, after)):
        entry = members[-1]
        if len(members) == 1 and entry not in after(entry):
            ordered.append(entry)
            continue
        # A lane that goes round again waits at the latch, so that the warp starts each turn together.
        body, latch = _arrange(entry, set(members)), Block(next=entry)
        for block in body:
            block.targets = [latch if target is entry else target for target in block.targets]
            block.next = latch if block.next is entry else block.next
        ordered += [*body, latch]
    return ordered


def _strong_components(start: Block, after: Callable[[Block], list[Block]]) -> list[list[Block]]:
    """Tarjan's algorithm: the components in reverse topological order, each with its entry last."""
    index, low, stack, components = {start: 0}, {start: 0}, [start], []
    path = [(start, iter(after(start)))]
    while path:
        block, rest = path[-1]
        other = next(rest, None)
        if other is None:
            path.pop()
            if path:
                low[path[-1][0]] = min(low[path[-1][0]], low[block])
            if low[block] == index[block]:
                members = [stack.pop()]
                while members[-1] is not block:
                    members.append(stack.pop())
                low.update(dict.fromkeys(members, math.inf))
                components.append(members)
        elif other in index:
            low[block] = min(low[block], low[other])
        else:
            index[other] = low[other] = len(index)
            stack.append(other)
            path.append((other, iter(after(other))))
    return components
