"""Time series: files, ENTSO-E and generators."""
