"""What is searched for: sky maps, distances, dust, galaxies and light curves."""
