"""Histograms, events and places, which join from piece to piece as counts do."""
