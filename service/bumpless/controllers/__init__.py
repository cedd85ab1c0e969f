"""The built-in controllers, with a module or a folder for each `kind`."""
