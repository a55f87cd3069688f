"""One kernel for each of the models and scalers that have one."""
