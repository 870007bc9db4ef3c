"""The ``skcumtest`` command: a file in; a table and an HTML report out."""

import io
import sys
import warnings

from skcumtest._cli.options import parse
from skcumtest._extras import import_extra


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse(arguments)
        import_extra("pandas", "cli")
        from skcumtest._cli.run import run

        with warnings.catch_warnings():
            run(options)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        silent = "Memory ran out." if isinstance(error, MemoryError) else type(error).__name__
        print("skcumtest: error:", *(str(error).split() or [silent]), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("skcumtest: interrupted", file=sys.stderr)
        return 130
    return 0
