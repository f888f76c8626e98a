"""Progress messages from long work, for whoever cares to show them."""

import logging

_log = logging.getLogger("toll_opt.progress")


def report(message: str) -> None:
    """Say where the work stands. The command line shows the latest message on a terminal."""
    _log.info(message)
