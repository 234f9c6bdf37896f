"""Reports of the removals in a birth-death-immigration process, and their moments (O'Dea and Drake)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
