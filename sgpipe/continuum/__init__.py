"""The continuum problem: frames, exact solutions, and the formulas and files of users."""
