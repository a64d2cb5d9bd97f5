"""Reading and writing what an agent is told. Scenario files share the readers."""
