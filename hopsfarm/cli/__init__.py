"""The commands. Each is a module with `add_arguments(parser)` and `execute(arguments) -> exit status`."""
