"""What to run and what came of it: scenarios, engines, results and reports."""
