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
    """Return a tuner for a study on a server. It has the methods of a local `Tuner`.

    You may fork or pickle it. If you give a `token`, the pickle holds that token.

    Args:
        url: The server's address, as `robusttune serve` prints it.
        name: The name of the study.
        token: The admin token, or a worker's token. You need none for a server that you run on this
            machine.
        space: The parameters to tune, by name. Give this and `direction` to create the study if it
            does not exist yet.
        timeout: How many seconds to wait for one answer.
        patience: For how many seconds a call is retried while the server is away or busy. The
            default is 120, or 5 until the server has first answered.
        **options: The study's `direction`, and other options of `Tuner`.

    Raises:
        ConnectionError: The server did not answer within `patience`.
        PermissionError: The server refused the token.
        ValueError: The server has no such study, or it refused the options.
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
