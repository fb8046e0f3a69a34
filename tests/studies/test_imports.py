"""What a command does not need, it does not import."""

import json
import sys

from support import SHORT, command, sets

PROGRAM = """
import json, sys
from gossipsense.core.launcher import launched_rank
from gossipsense.studies.cli import main
for words in json.loads(sys.argv[1]):
    sys.argv[1:] = words
    main()
with open(f"modules-{launched_rank()}", "w") as file:
    print(*sys.modules, file=file)
"""
LEADERS = {"pandas", "matplotlib", "jinja2", "rich", "scipy.special"}


def test_only_the_rank_that_writes_imports_what_tables_and_figures_need(tmp_path):
    ring = ["ring", *sets(SHORT)]
    commands = [
        ["run", *ring],
        ["run", *ring, "--set", "network.generator=torus"],
        ["sweep", *ring, "--vary", "gossip.rate=8,16"],
        ["plan", *ring, "--within", "100", "--protocol", "swap-only"],
    ]
    done = command("-c", PROGRAM, json.dumps(commands), program=(sys.executable,), ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first, other = (set((tmp_path / f"modules-{rank}").read_text().split()) for rank in range(2))
    assert first >= LEADERS and "mpi4py.MPI" in other
    assert not other & LEADERS
    assert not {"networkx", "gossipsense.scenarios.tables.readings"} & (first | other)


def test_other_ranks_need_no_pandas_where_sensors_move_or_files_are_read():
    moving = SHORT | {"network": {"generator": "geometric", "radius": 0.5}, "mobility.speed": 0.05}
    program = f"""
import sys
from gossipsense import sweep
from gossipsense.core.launcher import launched_rank
sweep("ring", {{"gossip.rate": [8]}}, {moving})
sweep("replay", {{"network.threshold": [0.3, 0.5]}}, {{"epochs": 20, "trials": 2}})
assert ("pandas" in sys.modules) == (launched_rank() == 0) and "matplotlib" not in sys.modules
"""
    done = command("-c", program, program=(sys.executable,), ranks=2)
    assert done.returncode == 0, done.stderr
