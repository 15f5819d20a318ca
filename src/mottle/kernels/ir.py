"""A thin, typed way to write LLVM's intermediate representation, so that a generator reads like the loop it writes.

A `FunctionBuilder` collects the lines of one function. A `Value` belongs to one, and has the operators of Python:
`a*x + b` writes the instructions that compute it.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np

# A jump through a table is predicted far worse than a few tests are.
ATTRIBUTES = 'nounwind "no-jump-tables"="true" "min-legal-vector-width"="512" "prefer-vector-width"="512"'


@dataclass(frozen=True)
class Type:
    """`double`, `float`, `i64`, `i32`, `i1` or `ptr`; a vector of them if there is more than one lane."""

    element: str
    lanes: int = 1

    def __str__(self) -> str:
        return self.element if self.lanes == 1 else f"<{self.lanes} x {self.element}>"

    @property
    def real(self) -> bool:
        return self.element in ("double", "float")

    @property
    def suffix(self) -> str:
        return (f"v{self.lanes}" if self.lanes > 1 else "") + {"double": "f64", "float": "f32"}[self.element]

    @property
    def alignment(self) -> int:
        return 4 if self.element == "float" else 8

    def of(self, element: str) -> "Type":
        return Type(element, self.lanes)


DOUBLE = Type("double")
INTEGER = Type("i64")
POINTER = Type("ptr")
# `contract` lets a product and a sum fuse. Nothing assumes that values are finite, since a blow-up must be seen.
_REAL = {"+": "fadd contract", "-": "fsub contract", "*": "fmul contract", "/": "fdiv", "%": "frem"}
_REAL |= {"<": "fcmp olt", "<=": "fcmp ole", "==": "fcmp oeq", "!=": "fcmp une"}
_WHOLE = {"+": "add", "-": "sub", "*": "mul", "/": "udiv", "&": "and", "|": "or", "^": "xor", ">>": "lshr"}
_WHOLE |= {"<<": "shl", "<": "icmp slt", "<=": "icmp sle", "==": "icmp eq", "!=": "icmp ne"}


@np.errstate(over="ignore")
def _in_single_precision(number: float) -> float:
    return float(np.float32(number))


def _operator(sign: str, flipped: bool = False) -> Callable[["Value", "Value | float"], "Value"]:
    def apply(left: "Value", right: "Value | float") -> "Value":
        code, right = left.code, left.like(right)
        left, right = (right, left) if flipped else (left, right)
        instruction = (_REAL if left.type.real else _WHOLE)[sign]
        result = left.type.of("i1") if "cmp" in instruction else left.type
        return code.emit(result, f"{instruction} {left}, {right.name}")

    return apply


class Value:
    """A constant, or the result of an instruction. `code` is the function in which it is written."""

    def __init__(self, code: "FunctionBuilder", type: Type, name: str) -> None:
        self.code, self.type, self.name = code, type, name

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    __add__, __sub__, __mul__, __truediv__ = _operator("+"), _operator("-"), _operator("*"), _operator("/")
    __and__, __or__, __xor__, __rshift__ = _operator("&"), _operator("|"), _operator("^"), _operator(">>")
    __lt__, __le__, __gt__, __ge__ = _operator("<"), _operator("<="), _operator("<", True), _operator("<=", True)
    __lshift__, __mod__, equals, differs = _operator("<<"), _operator("%"), _operator("=="), _operator("!=")

    def __neg__(self) -> "Value":
        return self.code.emit(self.type, f"fneg contract {self}")

    def __invert__(self) -> "Value":
        return self ^ 1

    def __abs__(self) -> "Value":
        return self.code.intrinsic("fabs", self)

    def like(self, number: "Value | float") -> "Value":
        """A constant of the same type."""
        return number if isinstance(number, Value) else self.code.constant(number, self.type)

    def fma(self, factor: "Value | float", term: "Value | float") -> "Value":
        """This value times a factor, plus a term, rounded once."""
        return self.code.intrinsic("fma", self, self.like(factor), self.like(term))

    def any(self) -> "Value":
        """Whether a test holds in some lane."""
        return self._reread(Type(f"i{self.type.lanes}")).differs(0)

    def choose(self, if_true: "Value", if_false: "Value | float") -> "Value":
        return self.code.emit(if_true.type, f"select {self}, {if_true}, {if_true.like(if_false)}")

    def at_least(self, low: "Value | float") -> "Value":
        return (self > low).choose(self, low)

    def at_most(self, high: "Value | float") -> "Value":
        return (self < high).choose(self, high)

    def to(self, element: str) -> "Value":
        """The same number in another type."""
        if element == self.type.element:
            return self
        if element == "i1":
            return self.differs(0)
        if self.type.real:
            cast = {"double": "fpext", "float": "fptrunc", "i64": "fptosi"}[element]
        else:
            cast = "zext" if element == "i64" else "uitofp" if self.type.element == "i1" else "sitofp"
        return self.code.emit(self.type.of(element), f"{cast} {self} to {self.type.of(element)}")

    def bits(self) -> "Value":
        return self._reread(self.type.of("i32" if self.type.element == "float" else "i64"))

    def real(self) -> "Value":
        """The number that has these bits."""
        return self._reread(self.type.of("float" if self.type.element == "i32" else "double"))

    def _reread(self, type: Type) -> "Value":
        return self.code.emit(type, f"bitcast {self} to {type}")

    def spread(self, lanes: int) -> "Value":
        """A scalar in every lane."""
        if lanes == self.type.lanes:
            return self
        first = self.code.constant(0, Type(self.type.element, lanes)).with_lane(0, self)
        return first.shuffled([0] * lanes)

    def shuffled(self, sources: Iterable[int]) -> "Value":
        """A vector whose lanes are taken from the lanes with these numbers."""
        if self.type.lanes == 1:
            return self
        order = self.code.constants(sources, self.type.of("i32"))
        return self.code.emit(self.type, f"shufflevector {self}, {self}, {order}")

    def lane(self, lane: int) -> "Value":
        single = Type(self.type.element)
        return self if self.type == single else self.code.emit(single, f"extractelement {self}, i32 {lane}")

    def with_lane(self, lane: int, value: "Value") -> "Value":
        return (
            value if self.type.lanes == 1 else self.code.emit(self.type, f"insertelement {self}, {value}, i32 {lane}")
        )

    def at(self, index: "Value | int", type: Type) -> "Cell":
        """For a pointer: the memory that starts `index` elements on."""
        position = index if isinstance(index, Value) else f"i64 {index}"
        return Cell(self.code.emit(POINTER, f"getelementptr {type.element}, {self}, {position}"), type)


@dataclass(frozen=True)
class Cell:
    """A place in memory, or a variable."""

    address: Value
    type: Type

    def get(self) -> Value:
        return self.address.code.emit(self.type, f"load {self.type}, {self.address}, align {self.type.alignment}")

    def set(self, value: Value | float) -> None:
        code = self.address.code
        value = value if isinstance(value, Value) else code.constant(value, self.type)
        code.line(f"store {value}, {self.address}, align {self.type.alignment}")

    def prefetch(self) -> None:
        """Ask for this memory to be brought to the second level of the cache. The address need not be a valid one."""
        code = self.address.code
        code.declarations["prefetch"] = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
        code.line(f"call void @llvm.prefetch.p0({self.address}, i32 0, i32 2, i32 1)")


class FunctionBuilder:
    """One function being written. `declarations` gathers what its module must also hold."""

    def __init__(self, header: str, declarations: dict[str, str]) -> None:
        self.header, self.declarations = header, declarations
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._numbers = count()
        self._types = {name: type for type, name in re.findall(r"(\w+)(?: noalias)? (%\w+)", header)}

    def __str__(self) -> str:
        return "\n".join([f"define {self.header} {{", *self._variables, *self._lines, "}"])

    def line(self, text: str) -> None:
        self._lines.append(text)

    @property
    def last_line(self) -> str:
        return self._lines[-1]

    def emit(self, type: Type, instruction: str) -> Value:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        self._types[name] = str(type)
        return Value(self, type, name)

    def constant(self, number: float, type: Type = INTEGER) -> Value:
        if type.real:
            exact = _in_single_precision(number) if type.element == "float" else number
            text = "0x" + struct.pack(">d", exact).hex()
        else:
            text = str((int(number) + 2**63) % 2**64 - 2**63)
        return Value(self, type, text if type.lanes == 1 else f"splat ({type.element} {text})")

    def constants(self, numbers: Iterable[float], type: Type) -> Value:
        """A vector with one of these numbers in each lane."""
        lanes = [self.constant(number, Type(type.element)) for number in numbers]
        return Value(self, type, f"<{', '.join(map(str, lanes))}>") if type.lanes > 1 else lanes[0]

    def table(self, numbers: Iterable[float], type: Type = INTEGER) -> Value:
        """The address of a constant array."""
        entries = [str(self.constant(number, type)) for number in numbers]
        name = f"@table{next(self._numbers)}"
        self.declarations[name] = f"{name} = private constant [{len(entries)} x {type}] [{', '.join(entries)}]"
        return Value(self, POINTER, name)

    def lane_numbers(self, lanes: int) -> Value:
        return self.constants(range(lanes), Type("i64", lanes))

    def variable(self, start: Value) -> Cell:
        name = f"%v{next(self._numbers)}"
        self._variables.append(f"{name} = alloca {start.type}")
        self._types[name] = str(POINTER)
        cell = Cell(Value(self, POINTER, name), start.type)
        cell.set(start)
        return cell

    def buffer(self, type: Type, count: int) -> Value:
        """The address of room for so many values, on the stack."""
        name = f"%v{next(self._numbers)}"
        self._variables.append(f"{name} = alloca {type}, i64 {count}, align 64")
        self._types[name] = str(POINTER)
        return Value(self, POINTER, name)

    def call(self, name: str, *args: Value) -> Value:
        """Call a function whose result has the type of its last argument."""
        return self.emit(args[-1].type, f"call {args[-1].type} @{name}({', '.join(map(str, args))})")

    def intrinsic(self, name: str, *args: Value) -> Value:
        type = args[0].type
        full = f"llvm.{name}.{type.suffix}"
        self.declarations[full] = f"declare {type} @{full}({', '.join([str(type)] * len(args))})"
        return self.call(full, *args)

    def out_of_line(self, name: str, *args: Value) -> Value:
        """Call an intrinsic that is seldom needed, through a function that is kept out of the way of the loop."""
        type = args[0].type
        full = f"seldom.{name}.{type.suffix}"
        if full not in self.declarations:
            given = [Value(self, type, f"%a{n}") for n in range(len(args))]
            code = FunctionBuilder(
                f"internal {type} @{full}({', '.join(map(str, given))}) cold noinline", self.declarations
            )
            code.line(f"ret {code.intrinsic(name, *given)}")
            self.declarations[full] = str(code)
        return self.call(full, *args)

    @contextmanager
    def apart(self, worthwhile: bool) -> Iterator[None]:
        """Put some code in a function of its own, since LLVM is slow on a long one. Its values stay inside."""
        if not worthwhile:
            yield
            return
        outer, known = (self._variables, self._lines), self._types
        self._variables, self._lines, self._types = [], [], dict(known)
        yield
        body = "\n".join([*self._variables, *self._lines])
        taken = [f"{known[name]} {name}" for name in dict.fromkeys(re.findall(r"%\w+", body)) if name in known]
        call = f"void @part{next(self._numbers)}({', '.join(taken).replace('ptr ', 'ptr noalias ')})"
        self.declarations[call] = f"define internal {call} noinline {ATTRIBUTES} {{\n{body}\nret void\n}}"
        (self._variables, self._lines), self._types = outer, known
        self.line(f"call {call}")

    @contextmanager
    def when(self, test: Value) -> Iterator[None]:
        label = next(self._numbers)
        self.line(f"br {test}, label %then{label}, label %after{label}\nthen{label}:")
        yield
        self.line(f"br label %after{label}\nafter{label}:")

    @contextmanager
    def while_(self, test: Callable[[], Value]) -> Iterator[None]:
        label = next(self._numbers)
        self.line(f"br label %test{label}\ntest{label}:")
        with self.when(test()):
            yield
            self.line(f"br label %test{label}\nunreachable{label}:")

    @contextmanager
    def loop(self, start: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        """Write the block as the body of a counted loop, and give its index. A single round needs no loop."""
        if isinstance(start, int) and isinstance(stop, int) and start < stop <= start + step:
            yield self.constant(start)
            return
        counter = self.variable(start if isinstance(start, Value) else self.constant(start))
        with self.while_(lambda: counter.get() < stop):
            index = counter.get()
            yield index
            counter.set(self.emit(INTEGER, f"add nsw {index}, {step}"))
