"""Many movies in one command: each an ordinary run, and all of them compared."""
