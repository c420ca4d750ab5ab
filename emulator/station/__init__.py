"""Starting a base station, and operating one over HTTP."""
