"""ARMA series with some points misreported by a constant factor (Moriña, Fernández-Fontelo, Cabaña and Puig)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
