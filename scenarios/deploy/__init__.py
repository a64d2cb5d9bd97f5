"""Deployments: one bundle an agent, and the files that start them. See docs/deployment.md."""
