"""The cache of compiled code."""

import os
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest

from gossipsense.studies import load_result, run
from support import command, sets

FILES = {
    "__init__": "",
    "constant": "FACTOR = 2.0",
    "helper": """
        from gossipsense.core.jit.decorators import kernel
        from .constant import FACTOR

        @kernel
        def scaled(x):
            return FACTOR * x
    """,
    "rule": """
        from typing import NamedTuple
        from gossipsense.core.jit.decorators import method

        class Rule(NamedTuple):
            offset: float

            @method
            def apply(self, x):
                return x + self.offset
    """,
    "entry": """
        from gossipsense.core.jit.decorators import loop
        from .helper import scaled

        @loop
        def entry(rule, x):
            return rule.apply(scaled(x))
    """,
    "others": """
        import numpy as np
        from gossipsense.core.jit.decorators import accessor, compiled, loop
        from .entry import entry

        @accessor
        def show(values):
            print("values", values)

        @compiled
        def twice(rule, x):
            values = np.full(2, entry(rule, x))
            show(values)
            return values

        def times(factor):
            return loop(lambda x: factor * x)
    """,
}
IMPORTS = """
import sys, llvmlite, numba, numpy
from gossipsense.core.jit.cache import on_compile
from gossipsense.core.jit.decorators import plain, specialised
from toy.entry import entry
from toy.others import times, twice
from toy.rule import Rule
on_compile.append(lambda: print("compiled"))
"""
PROGRAM = "print(entry(Rule(1.0), getattr(numpy, sys.argv[1])(10)))"


@pytest.fixture
def call(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"toy/{name}.py").write_text(textwrap.dedent(text))

    def launch(kind="float64", code=PROGRAM, **env):
        env = {"GOSSIPSENSE_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"} | env
        done = command("-c", IMPORTS + code, kind, program=(sys.executable,), cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return launch


def only_entry(tmp_path):
    (entry,) = (tmp_path / "cache").rglob("*.code")
    return entry


def test_a_change_in_another_file_is_noticed(tmp_path, call):
    assert [call(), call()] == [["compiled", "21.0"], ["21.0"]]
    (tmp_path / "toy/constant.py").write_text("FACTOR = 3.0")
    assert call() == ["compiled", "31.0"]
    rule = tmp_path / "toy/rule.py"  # the entry point meets this file only through its argument
    rule.write_text(rule.read_text().replace("x + self", "x - self"))
    assert call() == ["compiled", "29.0"]


def test_processes_that_start_together_compile_each_signature_once(call):
    with ThreadPoolExecutor(4) as pool:
        outputs = list(pool.map(call, ["float64", "int32"] * 2))
    assert sorted(outputs) == [["21.0"], ["21.0"], ["compiled", "21.0"], ["compiled", "21.0"]]


AHEAD = """
from gossipsense.core.jit import ahead
ahead.cores = lambda: 2
kinds = [numpy.float64, numpy.float32, numpy.int8, numpy.int16, numpy.int32]
def held_up():  # until the other process has compiled all but the one that this has taken
    import glob, time
    deadline = time.monotonic() + 100
    while len(glob.glob("cache/*/*.code")) < 4 and time.monotonic() < deadline:
        time.sleep(0.05)
on_compile.append(held_up)
ahead.compile_ahead(entry, [(Rule(1.0), kind(10)) for kind in kinds])
print(*(entry(Rule(1.0), kind(10)) for kind in kinds))
"""


def test_a_second_process_compiles_what_the_first_has_not_begun(call):
    assert call(code=AHEAD) == ["compiled"] + ["21.0"] * 5


def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(tmp_path, call):
    call()
    only_entry(tmp_path).write_bytes(b"damaged")
    assert call() == ["compiled", "21.0"]
    (tmp_path / "blocked").mkdir()
    for name in ("cache", f"gossipsense-{os.getuid()}"):
        (tmp_path / "blocked" / name).write_text("a file is in the way")
    assert call(GOSSIPSENSE_CACHE=str(tmp_path / "blocked/cache"), TMPDIR=str(tmp_path / "blocked")) == [
        "compiled",
        "21.0",
    ]


def garbled(content):
    """Still a valid pickle, whose machine code LLVM cannot read."""
    assert b"\x7fELF" in content or sys.platform != "linux"
    return content.replace(b"\x7fELF", b"\x7fFLE").replace(b"BC\xc0\xde", b"CB\xc0\xde")


@pytest.mark.parametrize(
    "damage", [garbled, lambda content: content[:-100], lambda _: b""], ids=["garbled", "truncated", "empty"]
)
def test_a_bad_entry_is_replaced(tmp_path, call, damage):
    call()
    entry = only_entry(tmp_path)
    entry.write_bytes(damage(entry.read_bytes()))
    assert [call(), call()] == [["compiled", "21.0"], ["21.0"]]
    assert sorted(path.suffix for path in entry.parent.iterdir()) == [".code", ".lock"]


def test_another_processor_or_version_has_its_own_entry(call):
    call()
    assert call(NUMBA_CPU_NAME="generic") == ["compiled", "21.0"]
    for version in ("numba.__version__", "llvmlite.__version__", "sys.version"):
        assert call(code=f"{version} += '1'; {PROGRAM}") == ["compiled", "21.0"]
    assert call() == ["21.0"]


def test_closures_of_one_function_have_their_own_entries(call):
    code = "print(times(2)(5), times(3)(5))"
    assert [call(code=code), call(code=code)] == [["compiled", "compiled", "10", "15"], ["10", "15"]]


def test_a_loop_loads_without_numba_s_implementations(call):
    code = f"{PROGRAM}; print('numba.np.linalg' in sys.modules)"
    assert [call(code=code), call(code=code)] == [["compiled", "21.0", "True"], ["21.0", "False"]]


def test_a_loaded_entry_can_be_called_by_code_that_is_compiled_later(call):
    call()
    code, shown = f"{PROGRAM}; print(twice(Rule(1.0), 10.0).sum())", ["values", "[21.", "21.]", "42.0"]
    assert [call(code=code), call(code=code)] == [["21.0", "compiled", *shown], ["21.0", *shown]]


def test_entry_points_are_plain_python_when_compilation_is_disabled(call):
    code = f"{PROGRAM}; print(plain(entry)(Rule(1.0), 1), specialised(entry, Rule(1.0), 2)(Rule(1.0), 2))"
    assert call(code=code, NUMBA_DISABLE_JIT="1") == ["21.0", "3.0", "5.0"]


def test_a_run_gives_the_same_numbers_when_compilation_is_disabled(tmp_path):
    changes = {"trials": 1, "epochs": 12, "warmup": 2}
    done = command("run", "ring", *sets(changes), "--out", tmp_path, env={"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    uncompiled, compiled = load_result(tmp_path).summary, run("ring", changes).summary
    for key in ("error_ratio", "nees", "bytes_per_epoch"):
        assert uncompiled[key] == pytest.approx(compiled[key], rel=1e-9)
