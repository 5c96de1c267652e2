"""Statistics, verdicts and the run folder."""
