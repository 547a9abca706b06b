"""All that the files of one expansion say. Each kind of structure has a module that reads them.

Such a module has `claims(request)` and `read(request)`.
"""

from jaxmodal.io._cases import building, design, line, model
from jaxmodal.io._cases.base import Case, Request

__all__ = ["Case", "Request", "read_case"]

_KINDS = (design, model, building, line)  # the first that claims a request reads it


def read_case(request: Request) -> Case:
    return next(kind for kind in _KINDS if kind.claims(request)).read(request)
