"""What `jaxinv init` writes: example projects, and a first problem file for a user's picks."""
