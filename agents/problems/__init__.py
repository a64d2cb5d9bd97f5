"""An agent's private problem: objectives, convex sets and proximal steps."""
