"""The cutting-plane search, which finds and proves an optimum from sums over the agents.

Each wave of the census carries a few points, the probes. Every agent evaluates its own cost and
set there (`oracle`, `planes`), and the sums become cuts (`bundle`), from which the next probes
follow (`search`). It needs only values, subgradients and projections, and suits few dimensions.
Smooth costs without sets get there sooner, and in more dimensions, by `newton` alone.
"""
