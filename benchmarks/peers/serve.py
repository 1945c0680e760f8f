"""Lets the benchmark call a peer's functions: one line of JSON in, one line out."""

import json
import sys


def serve(*functions):
    by_name = {function.__name__: function for function in functions}
    for line in sys.stdin:
        name, options = json.loads(line)
        print(json.dumps(by_name[name](**options)), flush=True)
