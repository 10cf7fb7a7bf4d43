"""A worker process: runs the tasks that come down one socket, until its parent is gone."""

import os
import pickle
import socket
import sys
import threading

from streamtick.service.priority import give_way


def main(descriptor: int) -> None:
    give_way()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    parent = socket.socket(fileno=descriptor)
    requests = parent.makefile("rb")
    reply: tuple[object, str | None]
    try:
        while True:
            function, args, kwargs = pickle.load(requests)
            try:
                reply = function(*args, **kwargs), None
            except Exception as error:
                reply = None, f"{type(error).__name__}: {error}"
            parent.sendall(pickle.dumps(reply))
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


def _exit_with_parent() -> None:
    """Standard input closes when the parent ends, however it ends, and even in the middle of a task."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]))
