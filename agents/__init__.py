"""What one agent does: exchange, rounds, weights, methods, its problem and its shell."""
