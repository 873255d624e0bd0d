"""Synapses, channels and spikes, apart from any scheme or mesh. `radau` couples them to the cable."""
