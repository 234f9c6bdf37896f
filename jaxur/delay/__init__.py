"""Counts that are reported late: the GDM kernels, and the models that `jaxur.nowcast` takes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
