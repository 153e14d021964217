"""What the preparation of a job is doing, for whoever waits for it."""

_latest = [""]


def stage(words: str) -> None:
    _latest[0] = words


def latest_stage() -> str:
    return _latest[0]
