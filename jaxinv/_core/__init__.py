"""What every part needs: errors, components, the grid and its labels."""
