"""`export --nwb`: one file of Neurodata Without Borders for each position."""
