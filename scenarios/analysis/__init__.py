"""What the papers' theory says of a scenario before it runs, and of a run afterwards."""
