"""The file formats: a module or folder for each vendor, and the parts that they share."""
