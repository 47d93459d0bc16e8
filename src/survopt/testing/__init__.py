"""Tools for testing a loss, a penalty or a backend of your own."""
