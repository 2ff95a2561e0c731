"""The service under many kills: python -m benchmarks.faults --kills 200 --seed 0"""

import argparse
import tempfile
from pathlib import Path

from tests.support.kills import survive_kills


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
        tally = survive_kills(Path(root), arguments.kills, arguments.seed, ["--workers=1"])
    print(f"Nothing was lost or changed in {arguments.kills} kills: {dict(sorted(tally.items()))}")


if __name__ == "__main__":
    main()
