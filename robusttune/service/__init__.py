"""The dashboard, the HTTP service and its client. The last two need the `service` extra."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from robusttune.service.client import RemoteTuner


@contextmanager
def needs_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{error.name} is missing: install robusttune with its `service` extra"
        ) from error


def connect(
    url: str,
    name: str = "study",
    token: str | None = None,
    *,
    space: Mapping[str, Any] | None = None,
    timeout: float = 30.0,
    patience: float | None = None,
    **options: Any,
) -> RemoteTuner:
    """A tuner on a server, with the methods of a local one. It may be forked or pickled.

    Args:
        url: As `robusttune serve` prints it.
        name: The study's.
        token: The admin's or a worker's. You need none for a server that you run on this machine.
        space: With `direction` and any of the tuner's other `options`, creates the study if new.
        timeout: Seconds to wait for one answer.
        patience: Seconds for which a call is retried while the server is away or busy. By default
            120, and 5 until it has first answered.
        **options: As for `Tuner`.

    Raises:
        ConnectionError: The server did not answer within `patience`.
        PermissionError: It refused the token.
        ValueError: It has no such study, or refused the options.
        ImportError: The `service` extra is not installed.

    Examples:
        ```python
        tuner = rt.connect("http://127.0.0.1:8000", "digits")
        best = tuner.optimize(objective)
        ```
    """
    with needs_extra():
        from robusttune.service.client import RemoteTuner
        from robusttune.service.transport import Transport
    return RemoteTuner(Transport(url, token, timeout, patience), name, space, options)
