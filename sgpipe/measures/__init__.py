"""What a study can ask of its runs under `analyses`. Each function with `@measure` in this folder adds a measure.

A measure's file holds its options, its computation, its columns and its captions. `definition` and `registry` say what
a measure is and find them. `tracking`, `force_probe` and `spectrum` serve several measures.
"""
