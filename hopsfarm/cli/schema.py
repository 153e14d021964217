"""hopsfarm schema"""

import argparse
import json

from hopsfarm.job import job_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it as job.schema.json, and point an editor's YAML support at that file."


def execute(arguments: argparse.Namespace) -> int:
    print(json.dumps(job_schema(), indent=2))
    return 0
