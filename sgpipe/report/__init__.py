"""Tables to figures, to the report page and to the summary on the terminal."""
