"""Reports: one HTML file, which works offline, for a run, a comparison or a sweep."""
