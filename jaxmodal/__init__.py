"""Mode-shape expansion with Gaussian processes, in JAX.

The public names are those in `__init__.pyi`. They load on first use, so that importing the
package does not import JAX. Modules whose names start with an underscore are private.
"""

from importlib.metadata import version as _version

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
__version__ = _version("jaxmodal")
