"""The compiler's cache, on a small function whose result shows which code ran."""

import shutil
import sys
from importlib import import_module, invalidate_caches

import pytest
from numba.core.caching import IndexDataCacheFile

from qwdr.fast.compiling import Compiled


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Writes a helper module, and imports it anew with a module that calls it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text("import inner\ndef result(x):\n    return inner.step(x)\n")

    def load(body="x + STEP", step=1):
        (tmp_path / "inner.py").write_text(f"STEP = {step}\ndef step(x):\n    return {body}\n")
        shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
        invalidate_caches()
        for name in ("inner", "outer"):
            sys.modules.pop(name, None)
        return [import_module(name) for name in ("inner", "outer")]

    return load


def run(modules):
    return Compiled(modules[1].result)(10)


def test_an_edit_to_a_function_or_a_constant_is_compiled_and_no_edit_is_not(imported, tmp_path):
    def written():
        return {(file, file.stat().st_mtime_ns) for file in (tmp_path / "cache").rglob("*.nbc")}

    assert (run(imported()), len(first := written())) == (11, 1)
    assert (run(imported()), written()) == (11, first)
    assert [run(imported("x - STEP", step)) for step in (1, 4)] == [9, 6]
    assert len(written()) == 1


def test_code_that_was_imported_before_an_edit_is_not_kept_as_the_edited_code(imported):
    old, new = imported(), imported(step=5)
    assert (run(old), run(new)) == (11, 15)


def test_a_failed_write_neither_ends_the_run_nor_brings_old_code_back(imported, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    run(imported())
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert run(imported(step=2)) == 12
    assert run(imported(step=2)) == 12


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
@pytest.mark.parametrize("damage", [lambda data: data[:9], lambda data: data[:-9] + bytes(9)])
def test_a_damaged_cache_is_replaced(imported, tmp_path, suffix, damage):
    run(imported())
    (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    file.write_bytes(damaged := damage(file.read_bytes()))
    assert run(imported()) == 11
    assert file.read_bytes() != damaged
