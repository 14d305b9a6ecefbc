"""How a scheme is written once, and what is derived from that one definition."""
