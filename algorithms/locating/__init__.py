"""Where in a known field a quick snapshot was taken, and the move that brings the field back."""
