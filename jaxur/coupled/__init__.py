"""The endemic-epidemic model for regions or age groups that infect each other, with under-reporting."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
