"""Turns a PTX kernel into a shared library with one C function per basic block."""

import ctypes
import fcntl
import hashlib
import os
import re
import subprocess
import sysconfig
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from .instructions import Translator, cost_of
from .ptx import BARRIERS, JUMPS, WARP_WIDE, Block, Function, Instruction, Kernel, Variable

HERE = Path(__file__).parent
CACHE = Path(os.environ["SOFTGPU_CACHE"])
_TRANSLATOR = ("ptx.py", "instructions.py", "compiler.py", "machine.h", "machine.c")
_VERSION = b"".join((HERE / name).read_bytes() for name in _TRANSLATOR)
_FLAGS = ["-pipe", "-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-frounding-math", "-w"]
# Where the addresses of each space start. The parameters of an inlined call are local.
_BASES = {"shared": "0", "local": "t->local", "param": "t->local"}
_AXES = {"%tid": "t->index", "%ntid": "block_size", "%ctaid": "block_index", "%nctaid": "grid_size"}
_SPECIAL = {f"{name}.{axis}": f"{array}[{n}]" for name, array in _AXES.items() for n, axis in enumerate("xyz")} | {
    "%laneid": "lane", "WARP_SZ": "32", "%lanemask_lt": "((1u << lane) - 1)", "%lanemask_le": "((2u << lane) - 1)",
    "%lanemask_gt": "(~1u << lane)", "%lanemask_ge": "(~0u << lane)", "%lanemask_eq": "(1u << lane)",
}  # fmt: skip


def build(key: str, source: Callable[[], str], options: Sequence[str] = ("-O1", "-shared")) -> Path:
    """The library or object for `key`. Of several processes that miss it, one compiles `source` and the others wait."""
    library = CACHE / f"{hashlib.sha256(_VERSION + key.encode()).hexdigest()[:24]}.so"
    if library.exists():
        return library
    lock = library.with_suffix(".lock")
    with lock.open("w") as held, tempfile.TemporaryDirectory(dir=CACHE) as folder:
        fcntl.flock(held, fcntl.LOCK_EX)
        if not library.exists():
            Path(folder, "a.c").write_text(source())
            include = ["-I", str(HERE), "-I", sysconfig.get_path("include")]
            # A sanitizer that watches this process would slow the compiler.
            environment = os.environ | {"LD_PRELOAD": ""}
            subprocess.run(
                ["cc", *_FLAGS, *include, "a.c", *options, "-o", "a.so"], cwd=folder, env=environment, check=True
            )
            os.replace(Path(folder, "a.so"), library)
        lock.unlink(missing_ok=True)
    return library


def load_kernel(name: str, functions: dict[str, Function], variables: dict[str, Variable]) -> ctypes.CDLL:
    # Only what the kernel can reach is in the key, so that an edit to another in its file costs no compilation.
    used = functions if "call" in functions[name].body else functions[name]
    machine = build("machine", (HERE / "machine.c").read_text, ["-O3", "-c"])
    # Python has loaded the C and maths libraries already, and the linker would take longer over them than the compiler.
    # At -Og a kernel runs about as fast as at -O1, and compiles in two thirds of the time.
    options = ["-Og", "-shared", str(machine), "-nostdlib", "-lgcc"]
    library = build(f"{name}{used}{variables}", lambda: _Writer(Kernel(name, functions, variables)).source(), options)
    return ctypes.CDLL(str(library))


def _number(text: str) -> str:
    return f"0x{text[2:]}ull" if text[:2] in ("0f", "0d", "0F", "0D") else f"(u64){text.rstrip('U')}ull"


class _Writer:
    """Lays out a kernel's registers and variables, and writes its C source."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._slots, self._temporaries, self._addresses = kernel, {}, set(), {}
        self._ends, self._statics = defaultdict(int), []
        self._offsets = [self._allocate(name, v, "parameters") for name, v in kernel.parameters.items()]
        used = {
            word for block in kernel.blocks for i in block.code for word in re.findall(r"[\w$]+", " ".join(i.operands))
        }
        variables = {name: v for name, v in kernel.variables.items() if name in used}
        for name, variable in sorted(
            variables.items(), key=lambda pair: not pair[1].size
        ):  # dynamic shared memory last
            if variable.space in ("global", "const"):
                values = ", ".join(map(_number, re.findall(r"-?\w+", variable.values or "0")))
                count, self._addresses[name] = max(variable.size // variable.item, 1), f"(u64)s{len(self._statics)}"
                self._statics.append(
                    f"static u{8 * variable.item} s{len(self._statics)}[{count}] CONSTANT = {{{values}}};"
                )
            else:
                self._allocate(name, variable, _BASES[variable.space])
        self._lasting = self._find_lasting()

    def _allocate(self, name: str, variable: Variable, base: str) -> int:
        offset = -(-self._ends[base] // variable.align) * variable.align
        self._addresses[name], self._ends[base] = f"((u64){base} + {offset})", offset + variable.size
        return offset

    def _find_lasting(self) -> set[str]:
        """The registers that some block may read before it writes them. The others are C variables."""
        lasting = set()
        for block in self._kernel.blocks:
            written = set()
            for i in block.code:
                words = [set(re.findall(r"[%\w$]+", operand)) for operand in i.operands]
                writes = bool(words) and i.op not in {"st", "red"} | JUMPS | BARRIERS and not i.guard
                lasting |= set().union(*words[writes:], re.findall(r"[%\w$]+", i.guard or "")) - written
                written |= words[0] if writes else set()
        return lasting

    def _value(self, operand: str) -> str:
        if operand[0] == "!":
            return f"!{self._value(operand[1:])}"
        if re.match(r"-?\d", operand):
            return _number(operand)
        base, _, offset = operand.partition("+")
        if base in self._addresses:
            return f"({self._addresses[base]} + {offset or 0})"
        if operand in _SPECIAL:
            return _SPECIAL[operand]
        if re.fullmatch(r"%(clock|globaltimer|smid|warpid|envreg)\w*", operand):
            raise NotImplementedError(operand)
        if operand in self._lasting:
            return f"t->r[{self._slots.setdefault(operand, len(self._slots))}]"
        self._temporaries.add(name := "v" + re.sub(r"\W", "_", operand))
        return name

    def _successor(self, block: Block) -> str:
        """A C expression for the number of the block that a lane runs next."""
        following = str(block.next.number) if block.next else "DONE"
        last = block.code[-1] if block.code else Instruction("")
        if last.op in ("bra", "ret", "exit"):
            target = str(block.targets[0].number) if block.targets else "DONE"
            return f"{self._value(last.guard)} ? {target} : {following}" if last.guard else target
        if last.op == "brx":
            table = ", ".join(str(target.number) for target in block.targets)
            return f"((u32[]){{{table}}})[(u32){self._value(last.operands[0])}]"
        if last.op in BARRIERS:
            if "red" in last.flags or "arrive" in last.flags or last.guard:
                raise self._unknown(last)
            return following if "warp" in last.flags else f"{following} | WAITING"
        return following

    def _unknown(self, instruction: Instruction) -> NotImplementedError:
        return NotImplementedError(f"softgpu cannot translate {instruction} in {self._kernel.name}")

    def _block(self, block: Block) -> tuple[str, int]:
        """The block's C function, and how many of its instructions access global memory."""
        translator, self._temporaries, first_pass, lines = Translator(self._value), set(), "", []
        for instruction in block.code:
            try:
                if instruction.op in WARP_WIDE:
                    first_pass, second_pass = translator.warp_wide(instruction)
                    lines.append(second_pass)
                elif instruction.op not in JUMPS | BARRIERS:
                    lines.append(translator.translate(instruction))
            except (KeyError, TypeError, ValueError, StopIteration) as error:
                raise self._unknown(instruction) from error
        lines.append(f"warp->at[lane] = {self._successor(block)};")
        issued, doubles = (sum(cost_of(instruction)[n] for instruction in block.code) for n in (0, 1))
        each_lane = "EACH(lane, lanes) { Thread *t = warp->threads + lane;"
        function = [
            f"static void block{block.number}(Warp *warp, u32 lanes) {{",
            f"u64 given[32]; {each_lane} {first_pass} }}" if first_pass else "",
            each_lane,
            *(f"u64 {name};" for name in sorted(self._temporaries)),
            *lines,
            "}",
            *(f"count_access({n}, {kind});" for n, kind in enumerate(translator.accesses)),
            f"count_block(warp, lanes, {issued}, {doubles}, {translator.local_words});",
            "}",
        ]
        return "\n".join(function), len(translator.accesses)

    def source(self) -> str:
        blocks, accesses = zip(*map(self._block, self._kernel.blocks), strict=True)
        parameters = enumerate(zip(self._offsets, self._kernel.parameters.values(), strict=True))
        lines = [
            f"#define REGISTERS {len(self._slots)}",
            f"#define LOCAL {self._ends[_BASES['local']]}",
            '#include "machine.h"',
            f"Thread threads[RESIDENT]; u32 n_touched[{max(accesses) + 1}]; u64 touched[{max(accesses) + 1}][32];",
            f"const u32 thread_size = sizeof(Thread), n_accesses = {max(accesses)};",
            f"const u32 static_shared_size = {self._ends[_BASES['shared']]};",
            *self._statics,
            *blocks,
            f"static const Step steps[] = {{{', '.join(f'block{n}' for n in range(len(blocks)))}}};",
            "const char *launch(Device *on, u32 *shape, void **arguments) {",
            *(f"memcpy(parameters + {offset}, arguments[{n}], {each.size});" for n, (offset, each) in parameters),
            "return run_grid(on, shape, steps);",
            "}",
        ]
        return "\n".join(lines)
