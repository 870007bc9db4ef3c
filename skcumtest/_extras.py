"""Optional dependencies."""

import importlib
from types import ModuleType

# Those that are not installed under the name by which they are imported.
_DISTRIBUTIONS = {"docx": "python-docx", "PIL": "Pillow"}


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = _DISTRIBUTIONS.get(package, package)
        raise ImportError(
            f'This needs {package}. Install it with: pip install "skcumtest[{extra}]"'
        ) from error
