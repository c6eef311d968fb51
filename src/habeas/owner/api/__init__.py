"""One function a command. Each checks its arguments, opens the files, and picks the work."""
