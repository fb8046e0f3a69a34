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


def imported_by_ranks(commands, folder):
    done = command("-c", PROGRAM, json.dumps(commands), program=(sys.executable,), ranks=2, cwd=folder)
    assert done.returncode == 0, done.stderr
    return [set((folder / f"modules-{rank}").read_text().split()) for rank in range(2)]


def test_only_the_rank_that_writes_imports_what_tables_and_figures_need(tmp_path):
    ring = ["ring", *sets(SHORT)]
    commands = [
        ["run", *ring],
        ["run", *ring, "--set", "network.generator=torus"],
        ["sweep", *ring, "--vary", "gossip.rate=8,16"],
        ["plan", *ring, "--within", "100", "--protocol", "swap-only"],
    ]
    first, other = imported_by_ranks(commands, tmp_path)
    assert first >= LEADERS and "mpi4py.MPI" in other
    assert not other & LEADERS
    assert not {"networkx", "gossipsense.scenarios.tables.readings"} & (first | other)


def test_only_that_rank_imports_them_where_sensors_move_or_files_are_read(tmp_path):
    moving = SHORT | {"network": {"generator": "geometric", "radius": 0.5}, "mobility.speed": 0.05}
    commands = [
        ["sweep", "ring", *sets(moving), "--vary", "gossip.rate=8"],
        ["sweep", "replay", *sets({"epochs": 20, "trials": 2}), "--vary", "network.threshold=0.3,0.5"],
    ]
    _, other = imported_by_ranks(commands, tmp_path)
    assert other & LEADERS <= {"scipy.special"}  # SciPy's KDTree, which finds the links, imports that
