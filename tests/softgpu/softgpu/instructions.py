"""One PTX instruction as C for one lane, and what it costs. A register is 64 raw bits; each read narrows it."""

import re
from collections.abc import Callable

from .ptx import Instruction, split_operands

_TYPE = re.compile(r"[busf](8|16|32|64)|pred")
_MODES = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
_TO_INTEGER = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_COMPARISONS = dict(eq="==", ne="!=", lt="<", le="<=", gt=">", ge=">=", lo="<", ls="<=", hi=">", hs=">=")
_BINARY = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|", "xor": "^"}
_REAL = {
    "fma": "fma{f}(a, b, c)", "mad": "fma{f}(a, b, c)", "abs": "fabs{f}(a)", "neg": "-a", "min": "fmin{f}(a, b)",
    "max": "fmax{f}(a, b)", "sqrt": "sqrt{f}(a)", "rcp": "1 / a", "rsqrt": "1 / sqrt(a)", "ex2": "exp2(a)",
    "lg2": "log2(a)", "sin": "sin(a)", "cos": "cos(a)", "tanh": "tanh(a)", "copysign": "copysign{f}(b, a)",
}  # fmt: skip
_WHOLE = {
    "div": "b == 0 ? -1 : ({signed} && b == -1) ? -a : a / b", "rem": "b == 0 ? a : ({signed} && b == -1) ? 0 : a % b",
    "abs": "a < 0 ? -a : a", "neg": "-a", "not": "~a", "cnot": "!a", "min": "a < b ? a : b", "max": "a > b ? a : b",
    "popc": "__builtin_popcountll(a)", "clz": "a ? __builtin_clzll(a) - (64 - {bits}) : {bits}",
    "brev": "reversed(a) >> (64 - {bits})", "prmt": "permuted(a, b, c)", "lop3": "truth_table(a, b, c, d)",
    "sad": "c + (a < b ? b - a : a - b)",
}  # fmt: skip
_ATOMIC = {
    "add": "a + b", "min": "a < b ? a : b", "max": "a > b ? a : b", "and": "a & b", "or": "a | b", "xor": "a ^ b",
    "exch": "b", "cas": "a == b ? c : a", "inc": "a >= b ? 0 : a + 1", "dec": "a == 0 || a > b ? b : a - 1",
}  # fmt: skip
_IDLE = {"membar", "fence", "prefetch", "prefetchu", "nanosleep"}


def c_type(ptx: str) -> str:
    return "u8" if ptx == "pred" else ptx.replace("b", "u")


def bits_of(ptx: str) -> int:
    return 8 if ptx == "pred" else int(ptx[1:])


def types_of(instruction: Instruction) -> list[str]:
    return [flag for flag in instruction.flags if _TYPE.fullmatch(flag)]


def cost_of(instruction: Instruction) -> tuple[int, int]:
    """Roughly how many machine instructions it becomes, and how many of them use the float64 unit."""
    op, types = instruction.op, types_of(instruction)
    if op in ("mov", "cvta") or "param" in instruction.flags or (op == "bra" and not instruction.guard):
        return 0, 0
    if op in ("div", "rem", "sqrt", "rcp") and "approx" not in instruction.flags:
        return {"f64": (16, 9), "f32": (8, 0), "s64": (40, 0), "u64": (40, 0)}.get(types[0], (20, 0))
    if op in ("ld", "st", "atom", "red"):
        return 1, 0
    if "f64" in types and op not in ("selp", "abs", "neg"):
        return 1, 1
    return (2 if types and bits_of(types[0]) == 64 and op != "cvt" else 1), 0


class Translator:
    """A method `_op` translates the instruction `op`, and is given its types. `_compute` takes all the others."""

    def __init__(self, value: Callable[[str], str]) -> None:
        self._value = value  # from an operand to a C expression of type u64
        self.accesses: list[str] = []  # per access to global memory in this block: READ, WRITE or ATOMIC
        self.local_words = 0

    def read(self, operand: str, ptx: str, flush: bool = False) -> str:
        raw = self._value(operand)
        if ptx[0] == "f":
            return f"flushed(as_f32({raw}))" if flush and ptx == "f32" else f"as_{ptx}({raw})"
        return f"({raw} != 0)" if ptx == "pred" else f"({c_type(ptx)}){raw}"

    def write(self, operand: str, ptx: str, result: str, flush: bool = False) -> str:
        if operand == "_":
            return ""
        if ptx[0] == "f":
            result = f"of_f32(flushed({result}))" if flush and ptx == "f32" else f"of_{ptx}({result})"
        else:
            result = f"({result}) & 1" if ptx == "pred" else f"({c_type(ptx)})({result})"
        return f"{self._value(operand)} = {result};"

    def translate(self, instruction: Instruction) -> str:
        if instruction.op in _IDLE:
            return ""
        special = getattr(self, f"_{instruction.op}", None)
        code = special(instruction, *types_of(instruction)) if special else self._compute(instruction)
        return f"if ({self.read(instruction.guard, 'pred')}) {{ {code} }}" if instruction.guard else f"{{ {code} }}"

    def _load(self, operands: tuple[str, ...], ptx: str, flush: bool = False, qualifier: str = "") -> str:
        names = ", ".join(f"{n} = {self.read(o, ptx, flush)}" for n, o in zip("abcd", operands, strict=False))
        return f"{qualifier} {c_type(ptx)} {names};"

    def _compute(self, i: Instruction) -> str:
        op, flags, (target, *sources), (ptx,) = i.op, i.flags, i.operands, types_of(i)
        if ptx[0] == "f":
            result = f"a {_BINARY[op]} b" if op in _BINARY else _REAL[op].format(f="f" * (ptx == "f32"))
            return self._rounded(
                flags, self._load(tuple(sources), ptx, "ftz" in flags, "QUALIFIER"), target, ptx, result
            )
        bits, start = bits_of(ptx), self._load(tuple(sources), ptx)
        if op in ("mul", "mad", "madc"):
            wide = ptx[0] + str(2 * bits)
            result, ptx = f"({wide})a * b" + f" >> {bits}" * ("hi" in flags), wide if "wide" in flags else ptx
            terms = [f"({result})", *(self.read(s, ptx) for s in sources[2:])]
        elif op in ("add", "sub", "addc", "subc"):
            terms = ["a", "b"]
        else:
            result = _WHOLE[op].format(bits=bits, signed=int(ptx[0] == "s")) if op in _WHOLE else f"a {_BINARY[op]} b"
            return start + self.write(target, ptx, result)
        terms = [f"(u128)(u{bits_of(ptx)}){term}" for term in terms] + ["t->carry"] * op.endswith("c")
        carry = f"t->carry = sum >> {bits} != 0;" * ("cc" in flags)
        return f"{start} u128 sum = {(' - ' if op[0] == 's' else ' + ').join(terms)}; {carry}" + self.write(
            target, ptx, "sum"
        )

    def _rounded(self, flags: tuple[str, ...], start: str, target: str, ptx: str, result: str) -> str:
        mode = next((_MODES[flag] for flag in flags if flag in _MODES), None)
        end = self.write(target, ptx, "(r > 0 ? r < 1 ? r : 1 : 0)" if "sat" in flags else "r", "ftz" in flags)
        if not mode:
            return f"{start.replace('QUALIFIER', '')} {ptx} r = {result}; {end}"
        start = start.replace("QUALIFIER", "volatile")
        return f"{start} fesetround({mode}); volatile {ptx} r = {result}; fesetround(FE_TONEAREST); {end}"

    def _shl(self, i: Instruction, ptx: str) -> str:
        a, n = self.read(i.operands[1], ptx), self.read(i.operands[2], "u32")
        return self.write(i.operands[0], ptx, f"{n} >= 64 ? 0 : (u64){a} << {n}")

    def _shr(self, i: Instruction, ptx: str) -> str:
        a, n = self.read(i.operands[1], ptx), self.read(i.operands[2], "u32")
        return self.write(i.operands[0], ptx, f"{n} >= {bits_of(ptx)} ? -({a} < 0) : {a} >> {n}")

    def _shf(self, i: Instruction, ptx: str) -> str:
        n, both = "(c & 31)" if "wrap" in i.flags else "(c < 32 ? c : 32)", "((u64)b << 32 | a)"
        result = f"{both} << {n} >> 32" if "l" in i.flags else f"{both} >> {n}"
        return self._load(i.operands[1:], ptx) + self.write(i.operands[0], ptx, result)

    def _bfe(self, i: Instruction, ptx: str) -> str:
        result = f"extracted(a, b & 255, c & 255, {bits_of(ptx)}, {int(ptx[0] == 's')})"
        return self._load(i.operands[1:], ptx) + self.write(i.operands[0], ptx, result)

    def _bfi(self, i: Instruction, ptx: str) -> str:
        return self._load(i.operands[1:], ptx) + self.write(i.operands[0], ptx, "inserted(a, b, c & 255, d & 255)")

    def _bfind(self, i: Instruction, ptx: str) -> str:
        top = "(63 - __builtin_clzll(a))"
        found = f"{bits_of(ptx) - 1} - {top}" if "shiftamt" in i.flags else top
        return (
            self._load(i.operands[1:], ptx)
            + "if (a < 0) a = ~a;"
            + self.write(i.operands[0], "u32", f"a ? {found} : -1")
        )

    def _compare(self, i: Instruction, ptx: str) -> str:
        test = i.flags[0]
        if test in ("num", "nan"):
            result = "!" * (test == "num") + "__builtin_isunordered(a, b)"
        elif ptx[0] == "f":
            result = f"__builtin_isunordered(a, b) ? {int(len(test) == 3)} : a {_COMPARISONS[test[:2]]} b"
        else:
            result = f"a {_COMPARISONS[test]} b"
        joint = f" {_BINARY[i.flags[1]]} {self.read(i.operands[3], 'pred')}" if len(i.operands) > 3 else ""
        start = self._load(i.operands[1:3], ptx, "ftz" in i.flags)
        return f"{start} int holds = {result}, yes = holds{joint}, no = !holds{joint};"

    def _setp(self, i: Instruction, ptx: str) -> str:
        pairs = zip(i.operands[0].split("|"), ("yes", "no"), strict=False)
        return self._compare(i, ptx) + "".join(self.write(target, "pred", result) for target, result in pairs)

    def _set(self, i: Instruction, to: str, ptx: str) -> str:
        return self._compare(i, ptx) + self.write(i.operands[0], to, "yes" if to[0] == "f" else "-yes")

    def _testp(self, i: Instruction, ptx: str) -> str:
        test = dict(finite="isfinite", infinite="isinf", notanumber="isnan", number="!isnan")[i.flags[0]]
        return self.write(i.operands[0], "pred", f"!!{test}({self.read(i.operands[1], ptx)})")

    def _selp(self, i: Instruction, ptx: str) -> str:
        target, a, b, test = map(self._value, i.operands)
        return f"{target} = {test} ? {a} : {b};"

    def _mov(self, i: Instruction, ptx: str) -> str:
        target, source = i.operands
        if "{" not in target + source:
            return self.write(target, ptx.replace("f", "b"), self.read(source, ptx.replace("f", "b")))
        parts = split_operands((target if "{" in target else source)[1:-1])
        bits = bits_of(ptx) // len(parts)
        if "{" in source:
            return self.write(
                target, ptx, " | ".join(f"(u64){self.read(p, f'b{bits}')} << {n * bits}" for n, p in enumerate(parts))
            )
        return self._load((source,), ptx) + "".join(
            self.write(p, f"b{bits}", f"a >> {n * bits}") for n, p in enumerate(parts)
        )

    def _cvt(self, i: Instruction, to: str, ptx: str) -> str:
        start = self._load(i.operands[1:], ptx, "ftz" in i.flags, "QUALIFIER")
        result = next((f"{_TO_INTEGER[flag]}(a)" for flag in i.flags if flag in _TO_INTEGER), "a")
        if to[0] == "f":
            return self._rounded(i.flags, start, i.operands[0], to, result)
        if ptx[0] == "f" or "sat" in i.flags:
            bits, signed = bits_of(to), to[0] == "s"
            low, high = f"-{int(signed)} * 0x1p{bits - 1}L", f"(0x1p{bits - signed}L - 1)"
            invalid = "1ull << 63" if bits == 64 else "1u << 31" if ptx == "f64" and bits == 32 else "0"
            result = f"a != a ? ({to})({invalid}) : ({to})fminl(fmaxl({result}, {low}), {high})"
        return start.replace("QUALIFIER", "") + self.write(i.operands[0], to, result)

    def _cvta(self, i: Instruction, ptx: str) -> str:
        shift = f" {'-' if 'to' in i.flags else '+'} (u64)shared" * ("shared" in i.flags)
        return self.write(i.operands[0], ptx, self.read(i.operands[1], ptx) + shift)

    def _isspacep(self, i: Instruction) -> str:
        return self.write(i.operands[0], "pred", f"is_{i.flags[0]}({self._value(i.operands[1])})")

    def _trap(self, i: Instruction) -> str:
        return 'fault("a trap or a failed assertion", 0);'

    def _place(self, i: Instruction, operand: str, ptx: str, count: int, kind: str) -> str:
        base, _, offset = operand[1:-1].partition("+")
        address, size = f"{self._value(base.strip())} + {offset or 0}", count * bits_of(ptx) // 8
        if "shared" in i.flags:
            address = f"in_shared({address}, {size})"
        elif "local" in i.flags:
            address = f"in_local(t, {address}, {size})"
            self.local_words += -(-size // 4)
        elif "param" not in i.flags and "const" not in i.flags:
            address = f"in_global({len(self.accesses)}, {address}, {size}, {int('global' not in i.flags)})"
            self.accesses.append(kind)
        return f"{c_type(ptx)} *cell = (void *)({address});"

    def _ld(self, i: Instruction, ptx: str) -> str:
        targets, ptx = split_operands(i.operands[0].strip("{}")), ptx.replace("f", "b")
        start = self._place(i, i.operands[1], ptx, len(targets), "READ")
        return start + "".join(self.write(target, ptx, f"cell[{n}]") for n, target in enumerate(targets))

    _ldu = _ld

    def _st(self, i: Instruction, ptx: str) -> str:
        sources, ptx = split_operands(i.operands[1].strip("{}")), ptx.replace("f", "b")
        start = self._place(i, i.operands[0], ptx, len(sources), "WRITE")
        return start + "".join(f"cell[{n}] = {self.read(source, ptx)};" for n, source in enumerate(sources))

    def _atom(self, i: Instruction, ptx: str) -> str:
        target, place, *sources = i.operands if i.op == "atom" else ("_", *i.operands)
        names = ", ".join(f"{name} = {self.read(source, ptx)}" for name, source in zip("bc", sources, strict=False))
        result = next(_ATOMIC[flag] for flag in i.flags if flag in _ATOMIC)
        start = self._place(i, place, ptx, 1, "ATOMIC")
        return f"{start} {c_type(ptx)} a = *cell, {names}; *cell = {result};" + self.write(target, ptx, "a")

    _red = _atom

    def warp_wide(self, i: Instruction) -> tuple[str, str]:
        """Two passes over the lanes: each puts its value into `given`, then takes its result."""
        ptx, (target, *sources) = types_of(i)[0], i.operands
        if i.op == "activemask":
            return "", self.write(target, ptx, "lanes")
        give = f"given[lane] = {self.read(sources[0], 'pred' if i.op == 'vote' else ptx)};"
        start = f"u32 among = members({self.read(sources[-1], 'u32')}, lanes, warp);"
        target, _, flag = target.partition("|")
        if i.op == "shfl":
            way = ("up", "down", "bfly", "idx").index(i.flags[1])
            start += f"int from = source_lane({way}, lane, {self.read(sources[1], ptx)}, {self.read(sources[2], ptx)});"
            result = "from < 0 ? given[lane] : lanes >> from & 1 ? given[from] : 0xCDCDCDCD"
            return give, start + self.write(target, ptx, result) + self.write(flag or "_", "pred", "from >= 0")
        if i.op == "redux":
            step = f"{c_type(ptx)} b = given[other]; a = {_ATOMIC[i.flags[1]]};"
            fold = f"{c_type(ptx)} a = given[__builtin_ctz(among)]; EACH(other, among & (among - 1)) {{ {step} }}"
            return give, start + fold + self.write(target, ptx, "a")
        wanted = "1" if i.op == "vote" else "given[lane]"
        start += f"u32 same = 0; EACH(other, among) same |= (u32)(given[other] == {wanted}) << other;"
        way = next(flag for flag in i.flags if flag != "sync")
        if i.op == "match":
            result = "same" if way == "any" else "same == among ? among : 0"
            return give, start + self.write(target, "u32", result) + self.write(flag or "_", "pred", "same == among")
        result = dict(ballot="same", any="same != 0", all="same == among", uni="!same || same == among")[way]
        return give, start + self.write(target, ptx, result)
