"""From a pipe, a file or a server to finished bins."""
