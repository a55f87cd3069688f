"""The one loop that takes a task through a scheme, with its workers, failures and warnings."""
