"""One run: what names it, its march through time, its file, and the store that keeps such files."""
