"""Runs a `kupiec` command, and prints the seconds that counting each shard took, as JSON."""

import json
import sys

from benchmarks.timing import timed
from kupiec import cli
from kupiec.training import counting


def main():
    count_shard, times = counting.count_shard, []

    def timed_count(*arguments):
        seconds, tally = timed(count_shard, *arguments)
        times.append(seconds)
        return tally

    counting.count_shard = timed_count
    status = cli.main(sys.argv[1:])
    print(json.dumps(times))
    return status


if __name__ == "__main__":
    sys.exit(main())
