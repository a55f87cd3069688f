"""What users call, and the wiring that leads their data through the five stages."""
