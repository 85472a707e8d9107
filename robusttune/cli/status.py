"""Exit codes."""

NO_RESULT, BAD_INPUT, UNAVAILABLE, INTERRUPTED = 1, 2, 3, 130


class Failure(Exception):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code
