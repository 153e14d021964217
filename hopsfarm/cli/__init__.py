"""The commands. Each is a module with `add_arguments(parser)` and `execute(arguments) -> exit status`."""

import sys

from hopsfarm.errors import HopsfarmError, require_posix

try:
    require_posix()
except HopsfarmError as error:
    sys.exit(f"hopsfarm: error: {error}")
