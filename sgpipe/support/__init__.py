"""Tools that know no physics: errors, limits, safe files, formulas, plugins and the validation of input."""
