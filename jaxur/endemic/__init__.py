"""The endemic-epidemic model with under-reporting (Bracher and Held)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
