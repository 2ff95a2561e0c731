"""From the pixels to the table of sites by visits: what each visit shows at each place."""
