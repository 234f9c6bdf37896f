"""Models for disease counts that are under-reported or reported late, in JAX.

The public names are listed in `__init__.pyi`, and imported when first used, so that `import jaxur` is quick.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
