"""The types in a scheme's annotations. Scheme files import them from here, released ones too."""

from sgpipe.support.expression import Equation, Expr

__all__ = ["Equation", "Expr"]
