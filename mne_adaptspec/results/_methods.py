"""Make methods of the functions that draw a fit."""

import functools
import re
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

Owner = TypeVar("Owner")
Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


def as_method(
    function: Callable[Concatenate[Owner, Arguments], Drawn],
) -> Callable[Concatenate[Owner, Arguments], Drawn]:
    """Give a function of a fit with the same documentation, less that parameter."""

    @functools.wraps(function)
    def method(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        return function(self, *args, **kwargs)

    if function.__doc__:
        method.__doc__ = re.sub(r" *fit : .*\n.*\n", "", function.__doc__, count=1)
    return method
