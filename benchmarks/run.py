"""Run the benchmarks and print Markdown tables: `run.py`, `run.py peers`, or `run.py peers gtwr_search`."""

import sys

import accuracy
import automatic
import new_models
import partitions
import peers
import recovery
import scale
import scoreboard
import slow_paths
from measure import hardware

SECTIONS = {
    "scoreboard": scoreboard.run,
    "rivals": scoreboard.rivals,
    "recovery": recovery.run,
    "automatic": automatic.run,
    "peers": peers.run,
    "limit": scale.limit,
    "startup": scale.startup,
    "growth": scale.growth,
    "counts": scale.counts,
    "models": new_models.run,
    "slow": slow_paths.run,
    "partitions": partitions.run,
    "largest": scale.largest,
    "accuracy": accuracy.run,
}

if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] not in SECTIONS:
        sys.exit(f"Choose a section from: {', '.join(SECTIONS)}.")
    print(hardware())
    for section in sys.argv[1:2] or SECTIONS:
        SECTIONS[section](sys.argv[2:])
