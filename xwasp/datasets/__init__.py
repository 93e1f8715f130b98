"""Data to try xwasp on. Each function says whether its data are real or synthetic."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
