import copy
from typing import NamedTuple

import numpy as np
import pytest

from adaptsim import native
from adaptsim.native import Address, Context, Entry, Matrix, Vector, call, opened, vector_at


class Inner(NamedTuple):
    table: Matrix
    gain: float


class Outer(NamedTuple):
    other: Address
    inner: Inner
    total: Vector


def accumulate(context: int, x: int, t: float) -> int:
    own = opened(Outer, context)
    own.total[0] += own.inner.gain * own.inner.table[1, 2] + vector_at(x, 2)[1] * t
    return call(own.other, 3, t, own.total)


def add_up(k: int, t: float, total: int) -> int:
    return int(k + 100 / t + vector_at(total, 1)[0])


def test_compiled_and_python_parts_call_each_other_on_shared_named_state():
    context = Context(Outer(Entry(add_up), Inner(np.arange(6.0).reshape(2, 3), 2.0), np.zeros(1)))
    twin, x = copy.deepcopy(context), np.array([0.0, 100.0])
    assert call(native.entry(accumulate).address, context.address, x, 10.0) == 3 + 10 + 1010
    assert twin.fields.total == 0
    assert accumulate(twin.address, x.ctypes.data, 10.0) == 3 + 10 + 1010
    with pytest.raises(ZeroDivisionError):
        native.checked(call(copy.deepcopy(native.entry(accumulate)), context, x, 0.0))
