"""One run: its specification, its march through time, and what is measured along it."""
