"""From the table of sites by visits, and a person's edits, to statuses and chances."""
