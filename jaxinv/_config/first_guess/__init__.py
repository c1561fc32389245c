"""What `init --picks` proposes for a survey: its grid, its prior and its noise."""
