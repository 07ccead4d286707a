"""Expected future ISDA SIMM initial margin (DIM) and its funding cost (MVA)."""

import lazy_loader

# The stub file beside this one lists the public names. Each one's module is loaded on first use, so
# that a command pays only for what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
