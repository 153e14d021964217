"""Large arrays that follow from a job, and that every process would otherwise derive and hold for itself."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def shared(function: Function) -> Function:
    """Keep the value of `function(job, *hashables)` on the job, so that it is pickled with it.

    Rank 0 sends a large task after its `warm_up`, and the workers of a host map one copy of its arrays.
    So whatever a `warm_up` gets through this is computed once. The value must pickle, and must not change.
    """

    @functools.wraps(function, updated=())
    def remembered(job: Any, *arguments: Any, **keywords: Any) -> Any:
        key = function.__module__, function.__qualname__, arguments, tuple(keywords.items())
        if key not in vars(job).get("_shared", ()):
            value = function(job, *arguments, **keywords)
            # A new dictionary, since another thread may be pickling the old one.
            vars(job)["_shared"] = vars(job).get("_shared", {}) | {key: value}
        return vars(job)["_shared"][key]

    return cast(Function, remembered)
