"""Methods of the core's classes whose work belongs to a higher layer, such as `fit.plot()`.

The core imports no layer above it. The package's root names the function behind each such method,
and that function is imported at its first call.
"""

from pkgutil import resolve_name
from typing import Any

FUNCTIONS: dict[str, str] = {}
"""For each method, its function as "module:name"."""


def call(method: str, *arguments: Any) -> Any:
    """Call the function that does the work of `method`."""
    return resolve_name(FUNCTIONS[method])(*arguments)
