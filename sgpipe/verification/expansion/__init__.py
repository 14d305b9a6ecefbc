"""The modified equation of a scheme, for `sgpipe expand`. Nothing else imports this folder, since it needs SymPy."""
