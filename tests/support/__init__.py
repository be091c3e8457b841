"""What the end-to-end tests share. It knows the standards and nothing of the server's code."""
