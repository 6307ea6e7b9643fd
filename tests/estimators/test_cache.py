"""A damaged file in numba's cache costs one compilation."""

import numba
import pytest

from adaptsim import jit, native

DAMAGES = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "flipped": lambda data: data[:-99] + bytes([data[-99] ^ 1]) + data[-98:],
    "other": lambda data: b"not a pickle" * 9,
}


def doubled():
    def double(x: int) -> int:
        return 2 * x

    return jit.kernel(double)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    native.Entry(doubled())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    for damage in DAMAGES.values():
        file.write_bytes(damage(file.read_bytes()))
        for misses in (1, 0):
            entry = native.Entry(doubled())
            assert native.call(entry.address, 21) == 42
            assert len(entry.function.stats.cache_misses) == misses
