"""Whether a model's claims are true, how good `C = "auto"` is, and how long one event takes."""

import argparse
from pathlib import Path

from benchmarks.evidence import claims, penalty, serving

PARTS = ("claims", "penalty", "serving")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.evidence", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of Parquet files; else downloaded")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--matching", default="", help="only the data sets with this in their name")
    parser.add_argument("--kafka", help="for `serving`: a broker to use; else one is started")
    options = parser.parse_args()
    if "claims" in options.only:
        claims.measure(options.data, options.seeds, options.matching)
    if "penalty" in options.only:
        penalty.measure(options.data, options.seeds, options.matching)
    if "serving" in options.only:
        serving.measure(options.data, options.kafka)


if __name__ == "__main__":
    main()
