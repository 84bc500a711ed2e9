"""`reservoird schema`: prints the config's JSON Schema."""

import json
from argparse import Namespace

from reservoird.config.json_schema import json_schema


def main(arguments: Namespace) -> int:
    print(json.dumps(json_schema(), indent=2))
    return 0
