"""The types in a scheme's annotations. Scheme files import them from here, released ones too."""

from sgpipe.support.expression import SLOPES, Equation, Expr, Node, Source, lift, source, symbol  # noqa: F401  bridge

__all__ = ["Equation", "Expr"]
