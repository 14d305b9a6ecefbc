"""The continuum problem: its frame, domain, force and initial data, and its exact solutions."""
