"""The exit codes."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    USAGE = 2
    FOLDER_IN_USE = 75
    INTERRUPTED = 130
    PIPE_CLOSED = 141
    TERMINATED = 143
