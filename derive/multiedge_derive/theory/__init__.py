"""A model's whole theory in indexed notation, and the page that shows it."""
