"""The ``skcumtest`` command: a file in; a table and an HTML report out."""

import io
import sys

from skcumtest._extras import import_extra

_LESS_MEMORY = "To need less, see --exclude, --covariates, --where and --n-permutations."


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # These imports take a second, in which Ctrl-C must not print a traceback.
        from skcumtest._cli.options import parse

        options = parse(arguments)
        import_extra("pandas", "cli")
        from skcumtest._cli.run import run

        run(options)
    except (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError) as error:
        message = str(error) or type(error).__name__
        if isinstance(error, MemoryError):
            message = f"{str(error).rstrip('.') or 'Memory ran out'}. {_LESS_MEMORY}"
        print("skcumtest: error:", *message.split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("skcumtest: interrupted", file=sys.stderr)
        return 130
    return 0
