"""Checks that the hub at URL was used, understood every request, and met no bug of its own.

Usage: check_hub.py URL
"""

import json
import sys
from urllib.request import ProxyHandler, build_opener


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print(__doc__, file=sys.stderr)
        return 2
    without_proxies = build_opener(ProxyHandler({}))
    with without_proxies.open(f"{arguments[0]}/_hub/counters", timeout=60) as reply:
        counters = json.load(reply)
    print(", ".join(f"{name} {counters[name]}" for name in ["rest_calls", "graphql_calls", "not_modelled", "bugs"]))
    for request in counters["not_modelled_hits"]:
        print(f"error: not modelled: {request}", file=sys.stderr)
    return 0 if counters["graphql_calls"] and not counters["not_modelled"] and not counters["bugs"] else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
