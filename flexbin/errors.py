"""The errors and warnings that both packages raise on purpose."""

import warnings
from collections.abc import Iterable


class FlexbinError(ValueError):
    """Something the caller can put right. The message names the cause and the remedy."""


class MissingExtraError(FlexbinError, ImportError):
    """An optional dependency is not installed."""


class FlexbinWarning(UserWarning):
    """A reason to doubt a result. The same text is kept in the result's `warnings`."""


def announce(messages: Iterable[str], depth: int = 1) -> None:
    """Issue a result's warnings at the line that called the public function, which is `depth` frames deep."""
    for message in messages:
        warnings.warn(message, FlexbinWarning, stacklevel=2 + depth)
