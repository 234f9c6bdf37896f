"""INAR(1) hidden Markov models of under-reporting (Fernández-Fontelo, Cabaña, Moriña, Arratia and Puig)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
