"""What the report says and shows. `contents` gathers it all, and templates/report.html lays it out."""
